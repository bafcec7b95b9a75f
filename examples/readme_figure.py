"""Draw the README's figure: python -m examples.readme_figure"""

import rmst_jax as rj

if __name__ == "__main__":
    rj.compare(rj.example_path("aids"), reference="ddI").plot().savefig("docs/figures/aids.png", dpi=100)
