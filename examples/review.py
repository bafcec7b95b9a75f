"""Dropouts, subgroups and a sceptic in a made-up trial: python -m examples.review [--out DIR]"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rmst_jax as rj

DATA = Path(__file__).parent / "data" / "made_up.csv"


def made_up(size: int = 400) -> pd.DataFrame:
    """The hazard ratio is 0.7 in every subgroup. More of the treated withdraw, at random.

    This made the file of the data.
    """
    rng, is_treated = np.random.default_rng(0), np.arange(size) % 2 == 1
    sex = rng.choice(["F", "M"], size)
    region = rng.choice(["Americas", "Asia", "Europe", ""], size, p=[0.35, 0.15, 0.45, 0.05])
    event, withdrawal = rng.exponential(np.where(is_treated, [[14 / 0.7], [60]], [[14], [120]]))
    time = np.minimum(np.minimum(event, withdrawal), rng.uniform(24, 36, size))
    reason = np.select([time == event, time == withdrawal], ["", "withdrew"], "study ended")
    columns = {"months": time.round(2), "event": 1 * (time == event), "arm": np.where(is_treated, "new", "placebo")}
    return pd.DataFrame(columns | {"reason": reason, "sex": sex, "region": region})


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    arguments = parser.parse_args(argv)

    result = rj.compare(DATA, horizons=24, informative={"reason": "withdrew"}, subgroups=["sex", "region"])
    print(result)
    arguments.out.mkdir(parents=True, exist_ok=True)
    sceptical = rj.compare(DATA, horizons=24, effect_prior="sceptical:2")
    figures = {
        "dropouts": (rj.plots.dropout_map, result),
        "subgroups": (rj.plots.forest, result),
        "effect_prior": (rj.plots.effect_prior, sceptical),
    }
    for name, (plot, shown) in figures.items():
        figure = Figure(figsize=(7.5, 4.4), layout="constrained")
        plot(shown, ax=figure.add_subplot())
        figure.savefig(arguments.out / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
