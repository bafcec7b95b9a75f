"""A design's figures in words and tables."""

import math
from collections.abc import Mapping

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import FIXED, PILOT, LawTerms
from rmst_jax.planning.design.search import RATE_ERROR
from rmst_jax.report import estimand
from rmst_jax.report.digits import Digits, percent, setting
from rmst_jax.report.document import Contents, Part, RowGroup, Section, Table
from rmst_jax.report.estimand import joined, named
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
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.settings import DesignSettings


def _title(design: DesignRecord) -> str:
    control, *others = map(named, design.used.arms)
    return f"Trial design: {joined(others)} against {control}"


def _findings(design: DesignRecord) -> list[str]:
    return [*_search(design), *(_finding(design, size) for size in range(len(design.power)))]


def _parts(design: DesignRecord) -> list[Part]:
    return [_rates(design), *_stopping(design), _accuracy(design), *_drifts(design)]


def _search(design: DesignRecord) -> list[str]:
    if (search := design.search) is None:
        return []
    sentences = []
    if search.power is not None:
        whose = " for each arm that has an effect" if len(design.used.arms) > 2 else ""
        events = f" and {count:,} events" if (count := design.used.trial.events) else ""
        sentences.append(
            f"A power of {percent(search.power)}{whose} takes {size_name(design.sample_sizes[0])} subjects{events}."
        )
    if search.alpha is not None and search.rule is not None:
        looks = ""
        if success := list(map(setting, search.stop_success or ())):
            looks = f", with {joined(success)} at the look{'s' * (len(success) > 1)},"
        sentences.append(
            f"The rule {setting(search.rule)}{looks} holds false positives to {percent(search.alpha)}"
            f"{' at every drift tried' * (design.drifts is not None)}, with a Monte Carlo error of "
            f"{100 * RATE_ERROR:g} point."
        )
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
    subjects = f"{'up to ' if has_looks or falls_short else ''}{size_name(design.sample_sizes[size])} subjects"
    if falls_short and not has_looks:
        subjects += f", of whom {enrolled:,.0f} enrol on average"
    power = as_percent(design.power[size])
    if len(arms) > 1 and design.power_by_arm is not None:
        each = [f"{as_percent(rate)} for {arm}" for arm, rate in zip(arms, design.power_by_arm[size], strict=True)]
        power = f"{joined(each)}. The chance that any of them succeeds is {power},"
    text = (
        f"With {subjects}{' and no drift' * (design.drifts is not None)}, the power is {power} and the "
        f"false-positive rate is {as_percent(design.false_positive_rate[size])}."
    )
    if design.assurance is not None:
        text += f" Allowing for the pilot's uncertainty, the assurance is {as_percent(design.assurance[size])}."
    if look_names(design.used):
        stated, null = (ends.expected_size[size] for ends in (design.stopping, design.null_stopping))
        text += f" On average {stated:,.0f} subjects are enrolled, and {null:,.0f} under the null."
    if (drifts := design.drifts) is not None:
        worst = drifts.false_positive_rate[size].argmax()
        text += (
            f" Over the drifts tried, false positives reach {as_percent(drifts.false_positive_rate[size, worst])}, at "
            f"a hazard ratio of {drifts.hazard_ratios[worst]:g}. Without the external controls the power is "
            f"{as_percent(drifts.power_without[size])}, with {as_percent(drifts.false_positive_rate_without[size])} "
            f"false positives. They are worth {drifts.mean_borrowed[size].min():,.0f} to "
            f"{drifts.mean_borrowed[size].max():,.0f} subjects on average, and "
            f"{drifts.most_borrowed[size].max():,.0f} at most."
        )
    return text


def _law(law: LawTerms) -> str:
    text = _without_a_cure(law)
    return f"{percent(law.cured)} cured, and the rest {text}" if law.cured else text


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
    written = settings.written_plan
    return {
        "Plan": plan_text(design.plan),
        "Written": "" if written is None else f"{written.file}; SHA-256 {written.sha256}",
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
        looks.append(f"at {when}, {joined(stopping_rules(success, futility) or ['never'])}")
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
    if (cap := estimand.cap(settings)) is not None:
        text += f", when they count for at most {cap}"
    return text


def _rates(design: DesignRecord) -> Part:
    rows = [
        [size_name(sizes), *with_error(*figures[:2]), *with_error(*figures[2:])]
        for sizes, *figures in zip(
            design.sample_sizes,
            design.power,
            design.power_error,
            design.false_positive_rate,
            design.false_positive_error,
            strict=True,
        )
    ]
    header = ["Subjects", "power", "MC error", "false positives", "MC error"]
    note = "The Monte Carlo (MC) error is a standard error, and falls as the square root of the number of trials."
    if design.assurance is not None and design.assurance_error is not None:
        header += ["assurance", "MC error"]
        rows = [
            row + with_error(*pair) for row, *pair in zip(rows, design.assurance, design.assurance_error, strict=True)
        ]
        note += (
            " Power is at the pilot's posterior mean. For assurance, each trial has its own draw from that posterior."
        )
    tables = [Table(header, [RowGroup("", rows)])]
    _, *arms = map(named, design.used.arms)
    if len(arms) > 1 and design.power_by_arm is not None and design.power_by_arm_error is not None:
        header[1] = "any arm's power"
        sections = [
            RowGroup(
                f"{size_name(sizes)} subjects",
                [[arm, *with_error(*pair)] for arm, *pair in zip(arms, *own, strict=True)],
            )
            for sizes, *own in zip(design.sample_sizes, design.power_by_arm, design.power_by_arm_error, strict=True)
        ]
        tables.append(Table(["Arm", "its own power", "MC error"], sections))
    return Part("Power and false positives" + _undrifted(design), tables, note)


def _undrifted(design: DesignRecord) -> str:
    return ", with no drift" * (design.drifts is not None)


def _digits(design: DesignRecord) -> Digits:
    """Four of an interval's width, since a bias is far smaller."""
    widths = design.accuracy.width[design.accuracy.width > 0]
    place = math.floor(math.log10(widths.min())) if len(widths) else 0
    return Digits(max(3 - place, 0)) if -3 < place < 6 else Digits(3, place)


def _rounded(value: float, digits: Digits) -> str:
    return digits(None if math.isnan(value) else round(value, digits.decimals - digits.exponent))


def _accuracy(design: DesignRecord) -> Part:
    _, *arms = map(named, design.used.arms)
    digits = _digits(design)
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = [
            [f"{arm}, {name}" if len(arms) > 1 else name]
            + [_rounded(column[size, at], digits) for column in (one.truth, one.bias, one.bias_error)]
            + [*with_error(one.coverage[size, at], one.coverage_error[size, at]), _rounded(one.width[size, at], digits)]
            for at, arm in enumerate(arms)
            for name, one in (("stated arms", design.accuracy), ("null", design.null_accuracy))
        ]
        sections.append(RowGroup(f"{size_name(sizes)} subjects", rows))
    table = Table(["RMST difference", "truth", "bias", "MC error", "coverage", "MC error", "width"], sections)
    note = f"Of the posterior mean and the {percent(design.used.level)} interval, at each trial's last analysis."
    note += " Stopping early pushes an estimate away from the truth." * bool(look_names(design.used))
    if design.used.borrowing == AUTO and not design.used.external:
        stated, null = (as_percent(1 - scores.borrowing.mean()) for scores in (design.accuracy, design.null_accuracy))
        note += f" Borrowing between the arms was dropped in {stated} of trials, and in {null} under the null."
    return Part("Bias, coverage and width" + _undrifted(design), [table], note)


def _stopping(design: DesignRecord) -> list[Part]:
    if not (looks := look_names(design.used)) and not design.used.trial.events:
        return []
    names = [*(f"look at {when}" for when in looks), "final analysis"]
    both = (design.stopping, design.null_stopping)
    chances = []
    means = []
    for size, sizes in enumerate(design.sample_sizes):
        columns = [chance[size] for ends in both for chance in (ends.success, ends.futility)]
        rows = [[name, *(f"{column[look]:.3f}" for column in columns)] for look, name in enumerate(names)]
        chances.append(RowGroup(f"{size_name(sizes)} subjects", rows))
        rows = [
            [name, f"{ends.expected_size[size]:,.1f}", f"{ends.expected_size_error[size]:.1f}"]
            + [f"{ends.expected_events[size]:,.1f}", f"{ends.expected_duration[size]:#.4g}".rstrip(".")]
            for name, ends in zip(("stated arms", "null"), both, strict=True)
        ]
        means.append(RowGroup(chances[-1].heading, rows))
    tables = [
        Table(["Ends at", "success", "futility", "null: success", "null: futility"], chances),
        Table(["Expected", "subjects", "MC error", "events", "duration"], means),
    ]
    if not looks:
        return [Part("The trial's course", tables[1:])]
    return [
        Part(
            "Stopping",
            tables,
            "The first table gives chances. At the final analysis, futility means ending without success.",
        )
    ]


def _drifts(design: DesignRecord) -> list[Part]:
    if (drifts := design.drifts) is None:
        return []
    sections = []
    worth = []
    digits = _digits(design)
    for size, sizes in enumerate(design.sample_sizes):
        rows = [
            [f"{ratio:g}", f"{drifts.prob_same[size, at]:.2f}"]
            + with_error(drifts.power[size, at], drifts.power_error[size, at])
            + with_error(drifts.false_positive_rate[size, at], drifts.false_positive_error[size, at])
            for at, ratio in enumerate(drifts.hazard_ratios)
        ]
        alone = f"{drifts.power_without[size]:.3f}", "", f"{drifts.false_positive_rate_without[size]:.3f}", ""
        sections.append(RowGroup(f"{size_name(sizes)} subjects", [*rows, ["without", "", *alone]]))
        rows = [
            [f"{ratio:g}", f"{drifts.mean_borrowed[size, at]:,.1f}", f"{drifts.most_borrowed[size, at]:,.1f}"]
            + ["\n".join(_rounded(one, digits) for one in drifts.bias[size, at])]
            + ["\n".join(f"{one:.3f}" for one in drifts.coverage[size, at])]
            for at, ratio in enumerate(drifts.hazard_ratios)
        ]
        worth.append(RowGroup(sections[-1].heading, rows))
    tables = [
        Table(["Drift", "P(same)", "power", "MC error", "false positives", "MC error"], sections),
        Table(["Drift", "mean borrowed", "most borrowed", "bias", "coverage"], worth),
    ]
    note = (
        "The drift is the hazard ratio of the external controls to the trial's own; above 1 they fare worse. P(same) "
        'is the mean posterior probability of one curve, under the null. "Without" leaves them out. The '
        "second table is under the stated arms. The number borrowed is how many more controls of its own would have "
        "narrowed the control arm's RMST as much."
    )
    return [Part("Drift of the external controls", tables, note)]


def _methods(design: DesignRecord) -> list[str]:
    settings = design.used
    facts = _facts(design)
    sentences = [
        f"We simulated {design.trials:,} trials of each size under the stated arms ({facts['Arms']}) and as many "
        f"under the null ({facts['Null']}). Their timing was: {facts['Timing']}.",
        f"The final analysis compared restricted mean survival times (RMST) up to {setting(settings.horizon)}, and "
        f"was a success if {_criterion(settings)}.",
    ]
    sentences += [f"It was {facts['Analysis']}."] * bool(facts["Analysis"])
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
