"""Real external controls: python -m examples.external_controls [--out DIR]

The Mayo Clinic randomized 312 patients with primary biliary cirrhosis to D-penicillamine or placebo. Another 106 were
eligible but did not take part, and were followed for survival. Here they may inform the placebo arm. They come from the
same clinic and years, but they were not assigned at random, and the data do not say how they were treated.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

import rmst_jax as rj

DATA = Path(__file__).parent / "data" / "pbc_external.csv"
TEN_YEARS = 3652.5


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    arguments = parser.parse_args(argv)

    result = rj.compare(DATA, horizons=TEN_YEARS, reference="placebo", external="not randomized", unit="days")
    print(result)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(11, 4), layout="constrained")
    for plot, ax in zip((rj.plots.external_controls, rj.plots.tipping_point), figure.subplots(1, 2), strict=True):
        plot(result, ax=ax)
    figure.savefig(arguments.out / "external_controls.png", dpi=110)


if __name__ == "__main__":
    main()
