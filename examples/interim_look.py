"""An interim look at a real trial: python -m examples.interim_look [--completions N] [--out DIR]

The trial of ursodeoxycholic acid (UDCA) in primary biliary cirrhosis enrolled 170 patients from April 1988 to May 1991,
and followed them to June 1993. Its final data are wound back to 30 June 1990 by the dates of entry. That look, the
horizon and the rule are ours, and not the trial's. The wound-back data also know of every event and every loss on the
day it happened, as a real look would not.
"""

import argparse
import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import rmst_jax as rj

DATA = Path(__file__).parent / "data" / "udca.csv"
LOOK, LAST_ENTRY, END = np.array(["1990-06-30", "1991-05-01", "1993-06-30"], dtype="datetime64[D]")
TWO_YEARS = 730.0


def as_known_on(day: np.datetime64) -> dict[str, np.ndarray]:
    with DATA.open(newline="", encoding="utf-8") as stream:
        entered, time, event, group = map(np.array, zip(*list(csv.reader(stream))[1:], strict=True))
    on_study, time = (day - entered.astype("datetime64[D]")).astype(float), time.astype(float)
    ongoing = time > on_study
    columns = {"time": np.minimum(time, on_study), "event": (event == "1") & ~ongoing, "group": group}
    return {name: column[on_study > 0] for name, column in (columns | {"ongoing": ongoing}).items()}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--completions", type=int, default=1_000)
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    arguments = parser.parse_args(argv)

    prediction = rj.predict_success(
        as_known_on(LOOK),
        followed="ongoing",
        horizon=TWO_YEARS,
        new_subjects=[0, 14, 50, 100],  # in each arm; 27 in all were in fact still to come
        accrual=(LAST_ENTRY - LOOK).astype(float),
        further_follow_up=(END - LOOK).astype(float),
        completions=arguments.completions,
        unit="days",
    )
    print(prediction)
    final = rj.compare(DATA, horizons=TWO_YEARS).estimate()
    print(
        f"\nIn the end: {final.mean:.1f} days ({final.lower:.1f} to {final.upper:.1f}), "
        f"with P(difference > 0) = {final.prob_positive:.3f}."
    )
    arguments.out.mkdir(parents=True, exist_ok=True)
    prediction.plot().savefig(arguments.out / "interim.png", dpi=110)


if __name__ == "__main__":
    main()
