"""Draw the README's figure: python -m examples.readme_figure"""

import rmst_jax as rj

if __name__ == "__main__":
    result = rj.compare(rj.example_path("aids"), reference="ddI", unit="months")
    result.plot().savefig("docs/figures/aids.png", dpi=100)
