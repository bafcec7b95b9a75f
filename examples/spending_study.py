"""False positives when a trial that spends does not go as planned. python -m examples.spending_study [--write]

The design has 250 subjects per arm, who enter over 30 months, a median of 12 months and a horizon of 18. Its looks are
at 26 and 32 months and it ends at 44, with O'Brien-Fleming spending of the alpha that a search finds for 2.5%.
"""

import argparse
import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import rmst_jax as rj
from examples.coverage.results import Record, Table, add_write_option, publish

TABLE = Table("spending", ("what happens",))
DESIGN: dict[str, Any] = {
    "sample_sizes": [250],
    "horizon": 18,
    "accrual": 30,
    "duration": 44,
    "spending": "obrien-fleming",
}


class Course(NamedTuple):
    looks: list[float]
    median: float
    is_searched: bool = True  # or else it spends 0.025 itself


PLANNED = Course([26, 32], 12)
COURSES = {
    "as planned": PLANNED,
    "early looks": Course([19, 23], 12),
    "late looks": Course([34, 40], 12),
    "half the event rate": Course([26, 32], 24),
    "twice the event rate": Course([26, 32], 6),
    "as planned, with no search": PLANNED._replace(is_searched=False),
}


@functools.cache
def planned() -> dict[str, Any]:
    hoped_for = {"control": f"median:{PLANNED.median}", "new": "hr:0.7"}
    return rj.design(hoped_for, looks=PLANNED.looks, alpha=0.025, **DESIGN).settings


def result(name: str, trials: int) -> Record:
    """Both of a design's hypotheses are null here, so each has half of the trials."""
    looks, median, is_searched = COURSES[name]
    rule = planned()["rule"] if is_searched else 0.975
    alike = {"control": f"median:{median}", "new": "hr:1"}
    run = rj.design(alike, looks=looks, rule=rule, information=planned()["information"], trials=trials // 2, **DESIGN)
    shares = ", ".join(f"{100 * share:.0f}" for share in run.boundaries.information_share[0])
    return {
        "what happens": name,
        "trials": str(trials),
        "alpha spent, in %": f"{100 * (1 - rule):.2f}",
        "information seen, in % of that planned": shares,
        "false positives, in %": f"{50 * (run.power[0] + run.false_positive_rate[0]):.2f}",
    }


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40_000)
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    warnings.simplefilter("ignore", rj.RmstWarning)
    publish(((TABLE, result(name, arguments.trials)) for name in COURSES), arguments.write)


if __name__ == "__main__":
    main()
