"""From a trial to a discounted lifetime gain: python -m examples.lifetime [--out FOLDER]"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

import rmst_jax as rj
from examples.review import DATA


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    arguments = parser.parse_args(argv)

    result = rj.compare(DATA, horizons="lifetime", life_table="us-1999", age=65, sex="sex", discount=0.035)
    print(result)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    curves, hazards, check = figure.subplots(1, 3)
    rj.plots.survival(result, at_risk=False, ax=curves).set_title("Survival", loc="left")
    rj.plots.hazards(result, ax=hazards).set_title("Hazards", loc="left")
    rj.plots.tail_check(result, ax=check).set_title("From the data cut earlier", loc="left")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "lifetime.png", dpi=100)


if __name__ == "__main__":
    main()
