"""The flags that only `interim` and `design` have."""

import argparse

from rmst_jax.analysis.settings import DEFAULTS
from rmst_jax.cli import values


def add_rule(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("final analysis").add_argument
    add("--horizon", metavar="T", required=True, type=values.number, help="of the RMST")
    rule = "success is P(RMST difference > margin) above this, for any arm (default: 0.975)"
    add("--rule", metavar="P", type=values.number, help=rule)
    add("--margin", metavar="X", type=values.number, help="the difference to beat (default: 0)")
    add("--level", metavar="P", type=values.number, help=f"of the intervals (default: {DEFAULTS.level})")


def add_remainder(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the rest of the trial").add_argument
    followed = "marks who is still followed; other censored subjects are lost, and stay censored"
    add("--followed", metavar="COL", required=True, help=followed)
    add("--count", metavar="COL", help="how many subjects each row stands for")
    add("--reference", metavar="LABEL", help="the control arm (default: control or placebo, else the first)")
    new = "yet to enrol in each arm, or LABEL=N,LABEL=N; repeat for several final sizes (default: 0)"
    add("--new-subjects", metavar="N", action="append", type=values.by_arm, help=new)
    further = "from this look to the final analysis (default: all are followed to the horizon)"
    add("--further-follow-up", metavar="T", type=values.number, help=further)
    add("--accrual", metavar="T", type=values.number, help="the part of that over which they enter (default: 0)")
    add("--dropout", metavar="RATE", type=values.number, help="the hazard of being lost (default: the rate so far)")
    add("--completions", metavar="N", type=int, help="trials to complete for each final size (default: 1000)")


def add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("trial (a LAW is written as for --baseline, such as weibull:1.5,10)").add_argument
    arm = "an arm's survival; repeat for each, with the control first"
    add("--arm", metavar="LABEL=LAW", dest="arms", required=True, action="append", type=values.arm, help=arm)
    null = "each arm when success is a false positive (default: all like the control)"
    add("--null", metavar="LABEL=LAW", action="append", type=values.arm, help=null)
    size = "subjects in each arm, or a number for each; repeat for several sizes"
    add(
        "--sample-size",
        metavar="N[,N]",
        dest="sample_sizes",
        required=True,
        action="append",
        type=values.counts,
        help=size,
    )
    add("--censoring", metavar="LAW", type=values.law, help="of the times of dropping out (default: none)")
    add("--follow-up", metavar="T", type=values.number, help="the longest time on study (default: no limit)")
    add("--accrual", metavar="T|LAW", type=values.law, help="subjects enter uniformly up to T (default: 0)")
    duration = "the time of the final analysis (default: when all follow-up is over)"
    add("--duration", metavar="T", type=values.number, help=duration)
    add("--trials", metavar="N", type=int, help="to simulate for each figure (default: 1000)")

    add = parser.add_argument_group("looks (times count from the opening of enrolment)").add_argument
    add("--look", metavar="T", dest="looks", action="append", type=values.time, help="repeat for several, in order")
    success = "stop if P(RMST difference > margin) is above this; one for all looks, or one for each"
    add("--stop-success", metavar="P[,P]", type=values.numbers, help=success)
    add("--stop-futility", metavar="P[,P]", type=values.numbers, help="stop if it is below this for every arm")
