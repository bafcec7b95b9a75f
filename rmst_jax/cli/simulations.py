"""The flags that only `interim` and `design` have."""

import argparse

from rmst_jax.analysis.settings import PREDICTION_PRIORS
from rmst_jax.cli import values


def add_remainder(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the rest of the trial").add_argument
    followed = "marks who is still followed; other censored subjects are lost, and stay censored"
    add("--followed", metavar="COL", help=followed)
    new = "yet to enrol in each arm, or LABEL=N,LABEL=N; repeat for several final sizes (default: 0)"
    add("--new-subjects", metavar="N", action="append", type=values.by_arm, help=new)
    further = "from this look to the final analysis (default: all are followed to the horizon)"
    add("--further-follow-up", metavar="T", type=values.number, help=further)
    add("--events", metavar="N", type=int, help="the total that brings the final analysis, if that is sooner")
    accrual = "the time over which they enter, or how many do per unit of time, as in rates:5 (default: 0)"
    add("--accrual", metavar="T|RATES", type=values.law, help=accrual)
    add("--follow-up", metavar="T", type=values.number, help="the longest time on study (default: no limit)")
    wait = "predict when there will be so many; repeat for several"
    add("--time-to-events", metavar="N", action="append", type=int, help=wait)
    add("--dropout", metavar="RATE", type=values.number, help="the hazard of being lost (default: the rate so far)")
    add("--completions", metavar="N", type=int, help="trials to complete for each final size (default: 1000)")
    belief = "about the difference, for the prediction alone (default: auto, normal with 2.5 times the final sd)"
    add("--prediction-prior", choices=PREDICTION_PRIORS, help=belief)

    add = parser.add_argument_group("this look (a plan gives its thresholds, and the rest of the trial)").add_argument
    add("--stop-success", metavar="P", type=values.number, help="stop if P(RMST difference > margin) is above this")
    add("--stop-futility", metavar="P", type=values.number, help="stop if it is below this for every arm")
    add("--look-number", metavar="N", type=int, help="which of the plan's looks this is (default: the nearest)")
    elapsed = "since enrolment opened (default: the longest time on study)"
    add("--elapsed", metavar="T", type=values.number, help=elapsed)


def add_trial(parser: argparse.ArgumentParser) -> None:
    laws = (
        "A LAW is median:T[,shape:K], hr:RATIO[,delay:T] against the control,\n"
        "piecewise:RATE,RATE,changes:T, or as for --baseline. Add ,cured:SHARE for\n"
        "a cure; the word never cures all. With --pilot it is hr:RATIO[,delay:T]\n"
        "or the word pilot."
    )
    add = parser.add_argument_group("trial", laws).add_argument
    arm = "an arm's survival; repeat for each, with the control first"
    add("--arm", metavar="LABEL=LAW", dest="arms", action="append", type=values.arm, help=arm)
    null = "each arm when success is a false positive (default: each differs from the control by the margin)"
    add("--null", metavar="LABEL=LAW", action="append", type=values.arm, help=null)
    size = "subjects in each arm, or a number for each; repeat for several sizes"
    add("--sample-size", metavar="N[,N]", dest="sample_sizes", action="append", type=values.counts, help=size)
    add("--power", metavar="P", type=values.number, help="find the sample size that has this power")
    alpha = "find the rule, and any looks' thresholds for success, that hold false positives to this"
    add("--alpha", metavar="P", type=values.number, help=alpha)
    add("--censoring", metavar="LAW", type=values.law, help="of the times of dropping out (default: none)")
    add("--follow-up", metavar="T", type=values.number, help="the longest time on study (default: no limit)")
    accrual = (
        "subjects enter uniformly up to T, by a law, or so many per unit of time: rates:5,20,changes:6 (default: 0)"
    )
    add("--accrual", metavar="T|LAW", type=values.law, help=accrual)
    duration = "the time of the final analysis (default: when all follow-up is over)"
    add("--duration", metavar="T", type=values.number, help=duration)
    add("--events", metavar="N", type=int, help="the total that brings the final analysis, if that is sooner")
    add("--trials", metavar="N", type=int, help="to simulate for each figure (default: 1000)")

    add = parser.add_argument_group("looks (times count from the opening of enrolment)").add_argument
    add("--look", metavar="T", dest="looks", action="append", type=values.time, help="repeat for several, in order")
    add("--look-events", metavar="N", action="append", type=int, help="in place of --look, a total of events")
    success = "stop if P(RMST difference > margin) is above this; one for all looks, or one for each"
    add("--stop-success", metavar="P[,P]", type=values.numbers, help=success)
    add("--stop-futility", metavar="P[,P]", type=values.numbers, help="stop if it is below this for every arm")
