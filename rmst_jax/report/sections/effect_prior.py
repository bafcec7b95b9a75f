"""A prior on the effect, beside the data alone and the posterior."""

from collections.abc import Iterator

from rmst_jax.decisions.verdicts import deciding_probability
from rmst_jax.options.effect_priors import Prior, gain_of, mean_of, prior_of, prob_above, sd_of
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import percent, probability, rough, setting, threshold
from rmst_jax.report.document import Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of, new_drawing
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.overview import belief_text
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.effect_prior import EffectPrior
from rmst_jax.results.estimates import Estimate


def _prior(result: ComparisonRecord) -> Prior:
    return prior_of(result.used.effect_prior or ())


def _event(result: ComparisonRecord) -> str:
    return f"P(difference > {setting(result.used.margin or 0.0)})"


def _findings(result: ComparisonRecord) -> list[str]:
    found = result.effect_prior
    if found is None:
        return []
    alone = found.without[0]
    digits = layout.main_digits(result, alone.group)
    subjects = sum(group.subjects for group in result.groups)
    sentences = [
        f"From the data alone, the RMST difference {estimand.period(result, found.horizon)} is {digits(alone.mean)} "
        f"({digits(alone.lower)} to {digits(alone.upper)}), and {_event(result)} is "
        f"{probability(deciding_probability(alone))}.",
        f"The prior is worth about {found.effective_subjects:,.0f} subjects, beside the trial's {subjects:,}.",
    ]
    if len(found.weights) > 1:
        part = found.tipping.part
        sentences.append(
            f"The data take the weight of its narrowest part from {found.prior_weights[part]:.3g} to "
            f"{probability(found.weights[part])}."
        )
    return [" ".join([*sentences, _tipping(result, found)])]


def _tipping(result: ComparisonRecord, found: EffectPrior) -> str:
    tipping = found.tipping
    is_weight = tipping.varied == "weight"
    if tipping.value is None or tipping.threshold is None:
        return f"The conclusion is the same {'at any prior weight of that part' if is_weight else 'whatever its sd'}."
    stated = (found.prior_weights if is_weight else found.sds)[tipping.part]
    bound = "over" if tipping.value > stated else "under"
    condition = f"its sd were {bound} {rough(tipping.value)}"
    if is_weight:
        condition = f"that part's prior weight were {bound} {_weight(tipping.value)}"
    elif _prior(result)[0].gain is not None:
        condition += f", as for a sceptic's gain of {rough(gain_of(tipping.value))}"
    is_above = (tipping.threshold > 0.5) != tipping.is_reached
    change = f"{'rise above' if is_above else 'fall below'} {threshold(tipping.threshold)}"
    return f"The conclusion would tip if {condition}: {_event(result)} would {change}."


def _weight(value: float) -> str:
    """Write two digits of its distance from 0 or 1."""
    if value <= 0.9:
        return f"{value:.2g}"
    return setting(1 - float(f"{1 - value:.2g}"))


def _parts(result: ComparisonRecord) -> list[Part]:
    found = result.effect_prior
    if found is None:
        return []
    differences = [estimate for estimate in found.without if estimate.reference is not None]
    header = ["", "est.", "sd", layout.interval_name(result), f"P(>{setting(result.used.margin or 0.0)})"]
    tables = [Table(header, [_three_ways(result, alone) for alone in differences])]
    if len(found.weights) > 1:
        tables.append(_mixture(result, found))
    note = "Every posterior estimate and curve follows from this prior"
    if others := _from_the_data_alone(result):
        note += f", except {estimand.joined(others)}, which rest on the data alone"
    return [Part("The prior on the effect", tables, f"{note}.")]


def _from_the_data_alone(result: ComparisonRecord) -> list[str]:
    parts = {
        "the levels' own": result.levels,
        "the subgroups'": result.subgroups,
        "the coefficients": result.coefficients,
        "the check of the tail": result.extrapolation,
    }
    return [name for name, part in parts.items() if part]


def _three_ways(result: ComparisonRecord, alone: Estimate) -> RowGroup:
    posterior = result.estimate(alone.quantity, alone.group, alone.horizon)
    digits = layout.digits_of(result, posterior)
    rows = []
    if alone.horizon == result.used.horizon:
        rows.append(_prior_row(result, alone.group))
    for name, estimate in (("data alone", alone), ("posterior", posterior)):
        rows.append([name, *layout.posterior_cells(estimate, digits), probability(deciding_probability(estimate))])
    return RowGroup(layout.estimate_heading(result, posterior), rows)


def _prior_row(result: ComparisonRecord, group: str) -> Row:
    prior = _prior(result)
    digits = layout.main_digits(result, group)
    above = prob_above(prior, result.used.margin or 0.0)
    return ["prior", digits(mean_of(prior)), digits(sd_of(prior)), "", probability(above)]


def _mixture(result: ComparisonRecord, found: EffectPrior) -> Table:
    rows = []
    for number, (part, weight) in enumerate(zip(_prior(result), found.weights, strict=True), 1):
        rows.append([str(number), f"{part.mean:.4g}", f"{part.sd:.4g}", probability(part.weight), probability(weight)])
    return Table(["Part", "mean", "sd", "prior weight", "posterior weight"], [RowGroup("", rows)])


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.effect_prior import effect_prior

    if result.effect_prior is None:
        return
    drawing = new_drawing(3.6)
    effect_prior(result, ax=drawing.add_subplot())
    caption = (
        "The posterior is in proportion to the prior times the answer from the data alone. Its "
        f"{percent(result.used.level)} highest-density region is shaded."
    )
    yield Figure("Prior, data and posterior", caption, drawing)


def _methods(result: ComparisonRecord) -> Iterator[str]:
    found = result.effect_prior
    if found is None:
        return
    yield (
        f"The posterior of the RMST difference {estimand.period(result, found.horizon)} was multiplied by a prior, "
        f"which was {belief_text(_prior(result))}. Other estimates came from draws of the curves whose hazards were "
        "scaled to give the difference that distribution. We also give the difference without that prior, and varied "
        f"the prior's {found.tipping.varied} to find where the conclusion changes."
    )


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    found = result.effect_prior
    if found is None:
        return
    yield from (cells_of(estimate, analysis="without_effect_prior") for estimate in found.without)
    main = found.without[0]
    shared = {"group": main.group, "reference": main.reference, "horizon": found.horizon}
    for mean, sd, before, after in zip(found.means, found.sds, found.prior_weights, found.weights, strict=True):
        weights = {"prior_weight": before, "posterior_weight": after}
        yield shared | {"analysis": "effect_prior", "quantity": main.quantity, "mean": mean, "sd": sd} | weights
    yield shared | {"analysis": "effect_prior", "quantity": "prior_subjects", "mean": found.effective_subjects}
    tipping = found.tipping
    yield shared | {
        "analysis": "effect_prior",
        "quantity": f"tipping_{tipping.varied}",
        "mean": tipping.value,
        "threshold": tipping.threshold,
    }


def _shared_cells(result: ComparisonRecord) -> Cells:
    if result.used.effect_prior is None:
        return {}
    return {"effect_prior": " ".join(result.used.effect_prior)}


SECTION = Section(
    findings=_findings, parts=_parts, drawn=_figures, methods=_methods, rows=_rows, shared_cells=_shared_cells
)
