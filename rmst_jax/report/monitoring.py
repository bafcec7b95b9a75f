"""The words and the table that a verdict and a look's decision share: what was spent, and the earlier looks."""

from rmst_jax.decisions.thresholds import succeeds
from rmst_jax.report.digits import probability_against, rough, setting, threshold
from rmst_jax.report.document import Part, Row, RowGroup, Table
from rmst_jax.report.simulated import spending_name
from rmst_jax.results.verdict import EarlierLook, Monitored


def spending_sentences(monitored: Monitored, probability: float, success: float) -> list[str]:
    """Say how spending led to the threshold for success."""
    if monitored.alpha_spent is None or monitored.information_share is None:
        return []
    share = f"{monitored.information_share:.0%} of the planned information"
    spent = f"{monitored.alpha_spent:.3g}"
    is_final = monitored.look_number is None
    if success < 1 and is_final:
        return [f"With {share}, that threshold spends what was left of an alpha of {spent}."]
    if success < 1 and monitored.information_share >= 1:
        later = "" if succeeds(probability, success) else ", so no later analysis could succeed"
        return [f"With {share}, this look spends all that was left of an alpha of {spent}{later}."]
    if success < 1:
        return [f"With {share}, the alpha spent so far is {spent}."]
    planned = monitored.planned_information or 0.0
    if any(look.stop_success < 1 and look.information >= planned for look in monitored.earlier_looks):
        return ["An earlier look had all the planned information, and left no alpha to spend."]
    return ["This look spends nothing: an arm has not reached the horizon, or too little information is new."]


def spending_methods(monitored: Monitored) -> list[str]:
    if monitored.spending is None or monitored.planned_information is None:
        return []
    return [
        f"The threshold spent alpha by {spending_name(monitored.spending)}, according to the information seen at each "
        f"analysis, which is the inverse of the difference's posterior variance. It was {rough(monitored.information)} "
        f"at this one, where {setting(monitored.planned_information)} was planned for the final analysis."
    ]


def path_so_far(monitored: Monitored, events: int, probability: float, success: float) -> list[Part]:
    """Return a table of the earlier looks and of this analysis, which has these figures."""
    if not monitored.earlier_looks:
        return []
    present = EarlierLook(
        monitored.look_number or 0,
        events,
        monitored.information,
        probability,
        success,
        0.0,
        monitored.alpha_spent,
        "",
        "",
    )
    rows = [_row(look) for look in (*monitored.earlier_looks, present)]
    header = ["Analysis", "events", "information", "probability", "threshold"]
    if monitored.spending is not None:
        header.append("alpha so far")
    note = "The information is 1 over the posterior variance of the RMST difference."
    return [Part("The analyses so far", [Table(header, [RowGroup("", rows)])], note)]


def _row(look: EarlierLook) -> Row:
    row = [
        f"look {look.look_number}" if look.look_number else "final",
        f"{look.events:,}",
        rough(look.information),
        probability_against(look.probability, look.stop_success),
        threshold(look.stop_success) if look.stop_success < 1 else "never",
    ]
    if look.alpha_spent is not None:
        row.append(f"{look.alpha_spent:.3g}")
    return row
