"""The table of what external controls did to the answer."""

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.analysis.result import Comparison, Estimate, TippingPoint
from rmst_jax.io.wording import printable
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.estimand import moment, named
from rmst_jax.report.findings import digits_of
from rmst_jax.report.tables import layout
from rmst_jax.report.tables.layout import Part, Row, Section, Table


def three_answers(result: Comparison) -> list[Part]:
    if (external := result.external) is None:
        return []
    margin = result.settings["margin"]

    def section(without: Estimate, pooled: Estimate) -> Section:
        mixed = result.estimate(without.quantity, without.group, without.horizon)

        def row(name: str, one: Estimate) -> Row:
            above = "" if one.reference is None else probability(one.prob_above_margin)
            cells = [*layout.posterior_cells(one, digits_of(result, mixed)), layout.chance_of_gain(one)]
            return [name, *cells, *[above] * (margin is not None)]

        what = f"{QUANTITIES[mixed.quantity].title}, {layout.contrast_name(mixed)}"
        rows = [row("without", without), row("with", mixed), row("pooled", pooled)]
        return Section(f"{layout.horizon_title(result, mixed.horizon)}: {what}", rows)

    header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result)]
    header += [] if margin is None else [f"P(>{setting(margin)})"]
    note = (
        '"Without" leaves the external controls out, and "pooled" takes them to be like the trial\'s own. "With" is '
        "the answer given above, beside which Kaplan-Meier's uses the trial's own subjects only. "
    ) + " ".join(_tipping(result, one) for one in external.tipping_points)
    table = Table(header, list(map(section, external.without, external.pooled)))
    return [Part("With and without the external controls", [table], printable(note))]


def _tipping(result: Comparison, point: TippingPoint) -> str:
    subject = f"For {named(point.group)} at {moment(result, point.horizon)}"
    if point.prior is None or point.threshold is None:
        return f"{subject}, the conclusion is the same for every prior probability of one curve."
    side = "above" if point.probabilities[-1] > point.threshold else "below"
    return (
        f"{subject}, P(difference > {setting(result.settings['margin'] or 0)}) is {side} {point.threshold:.4g} only if "
        f"the prior probability of one curve is over {probability(point.prior).lstrip('<>')}."
    )
