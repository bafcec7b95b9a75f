"""A design's figures in words and tables."""

import math
from collections.abc import Iterable, Mapping

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import FIXED, PILOT, LawTerms
from rmst_jax.planning.design.search import RATE_ERROR
from rmst_jax.report.digits import MISSING, Digits, percent, setting
from rmst_jax.report.document import Contents, Part, Row, RowGroup, Section, Table
from rmst_jax.report.estimand import cap, joined, named
from rmst_jax.report.overview import data_text, family_text, plan_text
from rmst_jax.report.simulated import (
    SIMULATED,
    analysis_text,
    as_percent,
    criterion,
    figures,
    gain,
    look_names,
    model_sentences,
    model_text,
    pace_text,
    size_name,
    stopping_rules,
    with_error,
)
from rmst_jax.results.design import Accuracy, DesignRecord, Drifts
from rmst_jax.results.settings import DesignSettings


def _title(design: DesignRecord) -> str:
    control, *others = map(named, design.used.arms)
    return f"Trial design: {joined(others)} against {control}"


def _findings(design: DesignRecord) -> list[str]:
    by_size = [_finding(design, size) for size in range(len(design.power))]
    return [*_search(design), *by_size]


def _parts(design: DesignRecord) -> list[Part]:
    return [_rates(design), *_stopping(design), _accuracy(design), *_drifts(design)]


def _search(design: DesignRecord) -> list[str]:
    search = design.search
    if search is None:
        return []
    sentences = []
    if search.power is not None:
        text = f"A power of {percent(search.power)}"
        if len(design.used.arms) > 2:
            text += " for each arm that has an effect"
        text += f" takes {size_name(design.sample_sizes[0])} subjects"
        if design.used.trial.events:
            text += f" and {design.used.trial.events:,} events"
        sentences.append(f"{text}.")
    if search.alpha is not None and search.rule is not None:
        text = f"The rule {setting(search.rule)}"
        thresholds = list(map(setting, search.stop_success or ()))
        if thresholds:
            looks = "looks" if len(thresholds) > 1 else "look"
            text += f", with {joined(thresholds)} at the {looks},"
        text += f" holds false positives to {percent(search.alpha)}"
        if design.drifts is not None:
            text += " at every drift tried"
        sentences.append(f"{text}, with a Monte Carlo error of {100 * RATE_ERROR:g} point.")
    sentences.append(f"The search took {search.trials:,} trials.")
    fresh = f"The figures below are from {design.trials:,} fresh ones"
    if search.alpha is not None:
        chance = 2 * math.sqrt(search.alpha * (1 - search.alpha) / design.trials)
        fresh += f", so chance alone can move their false-positive rate by {100 * chance:.1f} points"
    return [" ".join([*sentences, f"{fresh}."])]


def _finding(design: DesignRecord, size: int) -> str:
    _, *arms = map(named, design.used.arms)
    enrolled = design.stopping.expected_size[size]
    has_looks = bool(look_names(design.used))
    falls_short = round(enrolled) < design.sample_sizes[size].sum()
    subjects = f"{size_name(design.sample_sizes[size])} subjects"
    if has_looks or falls_short:
        subjects = f"up to {subjects}"
    if falls_short and not has_looks:
        subjects += f", of whom {enrolled:,.0f} enrol on average"
    if design.drifts is not None:
        subjects += " and no drift"
    power = as_percent(design.power[size])
    if len(arms) > 1 and design.power_by_arm is not None:
        each = [f"{as_percent(rate)} for {arm}" for arm, rate in zip(arms, design.power_by_arm[size], strict=True)]
        power = f"{joined(each)}. The chance that any of them succeeds is {power},"
    false_positives = as_percent(design.false_positive_rate[size])
    text = f"With {subjects}, the power is {power} and the false-positive rate is {false_positives}."
    if design.assurance is not None:
        text += f" Allowing for the pilot's uncertainty, the assurance is {as_percent(design.assurance[size])}."
    if has_looks:
        under_null = design.null_stopping.expected_size[size]
        text += f" On average {enrolled:,.0f} subjects are enrolled, and {under_null:,.0f} under the null."
    if design.drifts is not None:
        text += f" {_drift_finding(design.drifts, size)}"
    return text


def _drift_finding(drifts: Drifts, size: int) -> str:
    worst = drifts.false_positive_rate[size].argmax()
    return (
        f"Over the drifts tried, false positives reach {as_percent(drifts.false_positive_rate[size, worst])}, at "
        f"a hazard ratio of {drifts.hazard_ratios[worst]:g}. Without the external controls the power is "
        f"{as_percent(drifts.power_without[size])}, with {as_percent(drifts.false_positive_rate_without[size])} "
        f"false positives. They are worth {drifts.mean_borrowed[size].min():,.0f} to "
        f"{drifts.mean_borrowed[size].max():,.0f} subjects on average, and "
        f"{drifts.most_borrowed[size].max():,.0f} at most."
    )


def _law(law: LawTerms) -> str:
    text = _without_a_cure(law)
    if law.cured:
        return f"{percent(law.cured)} cured, and the rest {text}"
    return text


def _without_a_cure(law: LawTerms) -> str:
    if law.family == FIXED:
        return f"at time {setting(law.time)}"
    if law.median is not None and law.shape is not None:
        return f"Weibull (shape {setting(law.shape)}, median {setting(law.median)})"
    if law.median is not None:
        return f"exponential (median {setting(law.median)})"
    if law.hazard_ratio is not None:
        delay = f" after {setting(law.delay)}" if law.delay else ""
        return f"hazard ratio {law.hazard_ratio:.4g}{delay}"
    if law.rates:
        return pace_text(law)
    if law.family == PILOT:
        return "as in the pilot"
    return family_text(law)


def _laws(arms: Mapping[str, LawTerms] | None) -> str:
    return "; ".join(f"{named(label)} {_law(law)}" for label, law in (arms or {}).items())


def _facts(design: DesignRecord, is_brief: bool = False) -> dict[str, str]:
    settings = design.used
    written = ""
    if settings.written_plan is not None:
        written = f"{settings.written_plan.file}; SHA-256 {settings.written_plan.sha256}"
    return {
        "Plan": plan_text(design.plan),
        "Written": written,
        "Pilot": "" if settings.source is None else data_text(settings.source),
        "Arms": _laws(settings.trial.arms),
        "Null": _laws(settings.trial.null),
        "Analysis": analysis_text(settings, settings.read_options),
        "Timing": _timing(settings),
        "Success": f"at the horizon {setting(settings.horizon)}, {_criterion(settings)}",
        "Looks": _looks(settings),
        "External": _external(settings),
        "Model": model_text(settings),
        "Trials": f"{design.trials:,} for each figure; seed {settings.seed}",
    }


def _criterion(settings: DesignSettings) -> str:
    return criterion(settings, len(settings.arms), settings.stated_rule)


def _timing(settings: DesignSettings) -> str:
    trial = settings.trial
    if trial.accrual.family != FIXED:
        phrases = [f"entry {_law(trial.accrual)}"]
    elif trial.accrual.time:
        phrases = [f"entry uniform from 0 to {setting(trial.accrual.time)}"]
    else:
        phrases = ["all enter at 0"]
    if trial.censoring is not None:
        phrases.append(f"censoring {_law(trial.censoring)}")
    if math.isfinite(trial.follow_up):
        phrases.append(f"follow-up of at most {setting(trial.follow_up)}")
    ends = []
    if trial.events:
        ends.append(f"{trial.events:,} events")
    if math.isfinite(trial.duration):
        ends.append(setting(trial.duration))
    if ends:
        phrases.append(f"final analysis at {' or, if sooner, at '.join(ends)}")
    if settings.unit:
        phrases.append(f"times in {settings.unit}")
    return "; ".join(phrases)


def _looks(settings: DesignSettings) -> str:
    trial = settings.trial
    looks = []
    thresholds = zip(trial.stop_success or (), trial.stop_futility or (), strict=True)
    for when, (success, futility) in zip(look_names(settings), thresholds, strict=True):
        rules = stopping_rules(success, futility) or ["never"]
        looks.append(f"at {when}, {joined(rules)}")
    if not looks:
        return ""
    highest = "the highest " if len(settings.arms) > 2 else ""
    return f"stop by {highest}{gain(settings)}: {'; '.join(looks)}"


def _external(settings: DesignSettings) -> str:
    subjects = settings.trial.external_subjects
    if subjects is None or settings.external_prior is None:
        return ""
    text = (
        f"{subjects:,} controls, with a prior probability of {setting(settings.external_prior)} that their curve is "
        "the control arm's"
    )
    most = cap(settings)
    if most is not None:
        text += f", when they count for at most {most}"
    return text


def _rates(design: DesignRecord) -> Part:
    note = "The Monte Carlo (MC) error is a standard error, and falls as the square root of the number of trials."
    if design.assurance is not None and design.assurance_error is not None:
        note += (
            " Power is at the pilot's posterior mean. For assurance, each trial has its own draw from that posterior."
        )
    by_arm = _power_by_arm(design)
    power_name = "any arm's power" if by_arm else "power"
    tables = [_overall_rates(design, power_name), *by_arm]
    return Part(_undrifted(design, "Power and false positives"), tables, note)


def _overall_rates(design: DesignRecord, power_name: str) -> Table:
    header = ["Subjects", power_name, "MC error", "false positives", "MC error"]
    rows = []
    for size, sizes in enumerate(design.sample_sizes):
        power = with_error(design.power[size], design.power_error[size])
        false_positives = with_error(design.false_positive_rate[size], design.false_positive_error[size])
        rows.append([size_name(sizes), *power, *false_positives])
    if design.assurance is not None and design.assurance_error is not None:
        header += ["assurance", "MC error"]
        for size, row in enumerate(rows):
            row.extend(with_error(design.assurance[size], design.assurance_error[size]))
    return Table(header, [RowGroup("", rows)])


def _power_by_arm(design: DesignRecord) -> list[Table]:
    _, *arms = map(named, design.used.arms)
    if len(arms) < 2 or design.power_by_arm is None or design.power_by_arm_error is None:
        return []
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        by_arm = zip(arms, design.power_by_arm[size], design.power_by_arm_error[size], strict=True)
        rows = [[arm, *with_error(power, error)] for arm, power, error in by_arm]
        sections.append(_of_a_size(sizes, rows))
    return [Table(["Arm", "its own power", "MC error"], sections)]


def _of_a_size(sizes: Iterable[int], rows: list[Row]) -> RowGroup:
    return RowGroup(f"{size_name(sizes)} subjects", rows)


def _undrifted(design: DesignRecord, title: str) -> str:
    if design.drifts is None:
        return title
    return f"{title}, with no drift"


def _digits(design: DesignRecord) -> Digits:
    """Return the precision that shows four digits of an interval's width, since a bias is far smaller."""
    widths = design.accuracy.width[design.accuracy.width > 0]
    place = math.floor(math.log10(widths.min())) if len(widths) else 0
    if -3 < place < 6:
        return Digits(max(3 - place, 0))
    return Digits(3, place)


def _rounded(value: float, digits: Digits) -> str:
    if math.isnan(value):
        return MISSING
    return digits(round(value, digits.decimals - digits.exponent))


def _accuracy(design: DesignRecord) -> Part:
    note = f"Of the posterior mean and the {percent(design.used.level)} interval, at each trial's last analysis."
    if look_names(design.used):
        note += " Stopping early pushes an estimate away from the truth."
    if design.used.borrowing == AUTO and not design.used.external:
        stated = as_percent(1 - design.accuracy.borrowing.mean())
        null = as_percent(1 - design.null_accuracy.borrowing.mean())
        note += f" Borrowing between the arms was dropped in {stated} of trials, and in {null} under the null."
    return Part(_undrifted(design, "Bias, coverage and width"), [_accuracy_table(design)], note)


def _accuracy_table(design: DesignRecord) -> Table:
    _, *arms = map(named, design.used.arms)
    digits = _digits(design)
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for position, arm in enumerate(arms):
            for truth, accuracy in (("stated arms", design.accuracy), ("null", design.null_accuracy)):
                name = f"{arm}, {truth}" if len(arms) > 1 else truth
                rows.append([name, *_accuracy_cells(accuracy, size, position, digits)])
        sections.append(_of_a_size(sizes, rows))
    return Table(["RMST difference", "truth", "bias", "MC error", "coverage", "MC error", "width"], sections)


def _accuracy_cells(accuracy: Accuracy, size: int, arm: int, digits: Digits) -> Row:
    return [
        _rounded(accuracy.truth[size, arm], digits),
        _rounded(accuracy.bias[size, arm], digits),
        _rounded(accuracy.bias_error[size, arm], digits),
        *with_error(accuracy.coverage[size, arm], accuracy.coverage_error[size, arm]),
        _rounded(accuracy.width[size, arm], digits),
    ]


def _stopping(design: DesignRecord) -> list[Part]:
    if look_names(design.used):
        note = "The first table gives chances. At the final analysis, futility means ending without success."
        return [Part("Stopping", [_chances_of_ending(design), _expected_course(design)], note)]
    if design.used.trial.events:
        return [Part("The trial's course", [_expected_course(design)])]
    return []


def _chances_of_ending(design: DesignRecord) -> Table:
    names = [f"look at {when}" for when in look_names(design.used)] + ["final analysis"]
    stated = design.stopping
    null = design.null_stopping
    columns = (stated.success, stated.futility, null.success, null.futility)
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for look, name in enumerate(names):
            chances = [f"{column[size, look]:.3f}" for column in columns]
            rows.append([name, *chances])
        sections.append(_of_a_size(sizes, rows))
    return Table(["Ends at", "success", "futility", "null: success", "null: futility"], sections)


def _expected_course(design: DesignRecord) -> Table:
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for name, stopping in (("stated arms", design.stopping), ("null", design.null_stopping)):
            subjects = f"{stopping.expected_size[size]:,.1f}"
            error = f"{stopping.expected_size_error[size]:.1f}"
            events = f"{stopping.expected_events[size]:,.1f}"
            duration = f"{stopping.expected_duration[size]:#.4g}".rstrip(".")
            rows.append([name, subjects, error, events, duration])
        sections.append(_of_a_size(sizes, rows))
    return Table(["Expected", "subjects", "MC error", "events", "duration"], sections)


def _drifts(design: DesignRecord) -> list[Part]:
    if design.drifts is None:
        return []
    tables = [_rates_by_drift(design, design.drifts), _borrowing_by_drift(design, design.drifts)]
    note = (
        "The drift is the hazard ratio of the external controls to the trial's own; above 1 they fare worse. P(same) "
        'is the mean posterior probability of one curve, under the null. "Without" leaves them out. The '
        "second table is under the stated arms. The number borrowed is how many more controls of its own would have "
        "narrowed the control arm's RMST as much."
    )
    return [Part("Drift of the external controls", tables, note)]


def _rates_by_drift(design: DesignRecord, drifts: Drifts) -> Table:
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for drift, ratio in enumerate(drifts.hazard_ratios):
            prob_same = f"{drifts.prob_same[size, drift]:.2f}"
            power = with_error(drifts.power[size, drift], drifts.power_error[size, drift])
            false_rate = with_error(drifts.false_positive_rate[size, drift], drifts.false_positive_error[size, drift])
            rows.append([f"{ratio:g}", prob_same, *power, *false_rate])
        power_without = f"{drifts.power_without[size]:.3f}"
        false_rate_without = f"{drifts.false_positive_rate_without[size]:.3f}"
        rows.append(["without", "", power_without, "", false_rate_without, ""])
        sections.append(_of_a_size(sizes, rows))
    return Table(["Drift", "P(same)", "power", "MC error", "false positives", "MC error"], sections)


def _borrowing_by_drift(design: DesignRecord, drifts: Drifts) -> Table:
    digits = _digits(design)
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for drift, ratio in enumerate(drifts.hazard_ratios):
            mean_borrowed = f"{drifts.mean_borrowed[size, drift]:,.1f}"
            most_borrowed = f"{drifts.most_borrowed[size, drift]:,.1f}"
            biases = "\n".join(_rounded(bias, digits) for bias in drifts.bias[size, drift])
            coverages = "\n".join(f"{coverage:.3f}" for coverage in drifts.coverage[size, drift])
            rows.append([f"{ratio:g}", mean_borrowed, most_borrowed, biases, coverages])
        sections.append(_of_a_size(sizes, rows))
    return Table(["Drift", "mean borrowed", "most borrowed", "bias", "coverage"], sections)


def _methods(design: DesignRecord) -> list[str]:
    settings = design.used
    facts = _facts(design)
    sentences = [
        f"We simulated {design.trials:,} trials of each size under the stated arms ({facts['Arms']}) and as many "
        f"under the null ({facts['Null']}). Their timing was: {facts['Timing']}.",
        f"The final analysis compared restricted mean survival times (RMST) up to {setting(settings.horizon)}, and "
        f"was a success if {_criterion(settings)}.",
    ]
    if facts["Analysis"]:
        sentences.append(f"It was {facts['Analysis']}.")
    if facts["Pilot"]:
        sentences.append(
            f"The truth was the posterior mean given earlier data ({facts['Pilot']}), whose rows gave any levels and "
            "covariates. For assurance, each of as many further trials had its own draw from that posterior."
        )
    sentences += _search(design)
    if facts["Looks"]:
        sentences.append(f"Interim analyses could {facts['Looks']}.")
    if settings.external:
        ratios = [f"{ratio:g}" for ratio in settings.trial.drifts or ()]
        sentences.append(
            f"Each trial could borrow from a simulated external group of {facts['External']}. "
            f"Their hazard was {joined(ratios, 'or')} times that arm's."
        )
    return [*sentences, model_sentences(settings)]


CONTENTS = Contents(
    title=_title,
    facts=_facts,
    sections=[Section(chapter=SIMULATED, findings=_findings, parts=_parts, drawn=figures, methods=_methods)],
    are_facts_assumed=True,
)
