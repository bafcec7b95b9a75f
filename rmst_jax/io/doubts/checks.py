"""The one table of checks. The first that finds something stops the run, so the surest come first."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rmst_jax.io.columns.external import OUTSIDE_NAMES
from rmst_jax.io.columns.names import IDENTIFIER_NAMES
from rmst_jax.io.doubts import labels, rows, times
from rmst_jax.io.doubts.evidence import Doubt, Evidence
from rmst_jax.io.table import Column
from rmst_jax.options.reading import ROLES
from rmst_jax.wording import option, quoted


class Check(NamedTuple):
    """A check of the columns that have one of the roles `of`, or else of the unused ones, unless a role is taken.

    `finds` returns whether the column fails, or a phrase for `{found}` in the problem. A role in braces stands for the
    flag that gives the column that role. A large file's columns are not all searched, but those with `names` are.
    """

    finds: Callable[[Evidence, Column], object]
    problem: str
    of: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    names: re.Pattern[str] | None = None


CHECKS = (
    Check(labels.total, "has at {found} what seems to be the total of the others. Remove it.", of=("group", "time")),
    Check(
        labels.lookalikes,
        "has the labels {found}, which differ only in case, spacing or form. If they mean the same, spell them alike.",
        of=("group", "cluster", "stratify", "adjust", "factors"),
    ),
    Check(labels.near_misses, "also holds {found}, which was not asked for. Spell them alike.", of=("selection",)),
    Check(
        labels.other_censoring, "holds {found}, but only right censoring is modelled.", of=("event", "censor", "unused")
    ),
    Check(labels.another_period, "is not the treatment that each row had in its APERIOD. Give {found}.", of=("group",)),
    Check(labels.codes_for_missing, "holds {found}.", of=("time", "weight", "adjust")),
    Check(
        times.placeholder_date,
        "holds {found}, which is far from any real date of follow-up. Correct it, or if it means that follow-up goes "
        f"on, give the data's last day with {option(cutoff='DATE')}.",
        of=("start", "first end"),
    ),
    Check(times.last_contact, "is not used, so all would be followed to the cut-off. If not all were, give {found}."),
    Check(
        rows.repeated_subjects,
        "repeats {found}, and each row would count as a subject. If they are one subject's copies, visits or "
        "intervals, give {subject}. If each is another endpoint, choose one with --where (where= in Python). If each "
        "has a time of its own, as two eyes do, give {cluster}.",
        of=("cluster", "unused"),
        unless=("subject",),
        names=IDENTIFIER_NAMES,
    ),
    Check(
        rows.copies,
        "and all the others have each row {found} times, and each copy would count as a subject. Remove the copies.",
        of=("time", "start"),
        unless=("count", "dead_count", "cluster"),
    ),
    Check(
        rows.running_totals,
        "seems to hold {found}, and not what is new at each time. Take the differences from one time to the next, "
        "within each group and replicate.",
        of=("dead_count", "censored_count", "count"),
    ),
    Check(
        rows.censored_or_at_risk,
        "is not used, so nobody would be censored. If it counts the censored, give {censored_count}. If it counts "
        "those at risk, the censored are each number, less that row's events and the next number.",
        unless=("censored_count",),
    ),
    Check(
        rows.counts,
        "is not used, so each row would be one subject. If it says how many a row stands for, give {count}, or if it "
        "counts the events at each time, {dead_count}. From counts of survivors, those are each number less the next.",
        unless=("count", "dead_count", "subject"),
        names=rows.COUNT_NAMES,
    ),
    Check(labels.outcome, "is not used, {found}", names=labels.OUTCOME_NAMES),
    Check(
        times.another_endpoint,
        "seems to be the event of another endpoint than the time, {found}. Name a pair that belong together, with "
        f"{option(time='COLUMN', event='COLUMN')}.",
        of=("event", "censor"),
    ),
    Check(
        times.another_end,
        "is filled in for just the events, and differs from their times. If it says when they were, {found}. If each "
        "is only known to lie between the two, that is interval censoring, which is not modelled.",
        of=("later end", "unused"),
    ),
    Check(
        times.immortal_time,
        "comes before each time in group {found}, and another group has none. If subjects joined that group only then, "
        "it gains the time that they had to survive (immortal time). Define the groups in a new column as they stood "
        f"at a landmark, and give {option(group='COLUMN', landmark='T')}; the landmark alone does not mend it.",
    ),
    Check(
        times.entry,
        "is not used, so every subject would be at risk from time 0. If it says when each came under observation "
        "(delayed entry), give {entry}.",
        unless=("entry",),
        names=times.ENTRY_NAMES,
    ),
    Check(
        times.exit_time,
        "is the entry plus the time, but those two must count from one origin. If the entry is a delay, give {time}.",
        unless=("start",),
    ),
    Check(
        rows.weights,
        "is not used, so every row would have the same weight. If it holds sampling or propensity weights, give "
        "{weight}, or if numbers of subjects, {count}.",
        unless=("weight",),
        names=rows.WEIGHT_NAMES,
    ),
    Check(
        rows.clusters,
        "has each of its values within one group, and their outcomes differ, so the variance would be about {found} "
        "times too small. If they are clusters, such as clinics or cages, give {cluster}.",
        unless=("cluster",),
    ),
    Check(
        labels.external_flag,
        "is not used, so the rows that it marks would be pooled with the rest of group {found}. If they are external "
        "controls, give {external_flag}.",
        unless=("external_flag",),
        names=OUTSIDE_NAMES,
    ),
)


def doubts_about(seen: Evidence) -> Iterator[Doubt]:
    for check in CHECKS:
        if any(role in seen.uses for role in check.unless):
            continue
        for column in seen.columns(check.of or ("unused",), check.names):
            if found := check.finds(seen, column):
                flags = {role: option(**{role: column.name}) for role in ROLES}
                yield Doubt(column.name, f"Column {quoted(column.name)} {check.problem.format(found=found, **flags)}")
