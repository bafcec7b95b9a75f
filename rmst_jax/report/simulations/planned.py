"""A design's figures in words and tables."""

import math

from rmst_jax.analysis.result import Json
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.io.wording import printable
from rmst_jax.report.digits import setting
from rmst_jax.report.estimand import joined, named
from rmst_jax.report.overview import family_text
from rmst_jax.report.simulations import repeat
from rmst_jax.report.simulations.sheet import (
    Sheet,
    as_percent,
    criterion,
    gain,
    model_sentences,
    model_text,
    size_name,
    with_error,
)
from rmst_jax.report.tables.layout import Part, Section, Table


def design_sheet(design: Design) -> Sheet:
    control, *others = map(named, design.settings["arms"])
    return Sheet(
        f"Trial design: {joined(others)} against {control}",
        [_finding(design, size) for size in range(len(design.power))],
        [(name, printable(text)) for name, text in _facts(design).items() if text],
        [_rates(design), *_stopping(design), *_drifts(design)],
        printable(_methods(design)),
        *repeat.of_design(design),
    )


def _finding(design: Design, size: int) -> str:
    text = (
        f"With {'up to ' * bool(design.settings['looks'])}{size_name(design.sample_sizes[size])} subjects"
        f"{' and no drift' * (design.drifts is not None)}, the power is {as_percent(design.power[size])} and the "
        f"false-positive rate is {as_percent(design.false_positive_rate[size])}."
    )
    if design.settings["looks"]:
        stated, null = (ends.expected_size[size] for ends in (design.stopping, design.null_stopping))
        text += f" On average {stated:,.0f} subjects are enrolled, and {null:,.0f} under the null."
    if (drifts := design.drifts) is not None:
        worst = drifts.false_positive_rate[size].argmax()
        text += (
            f" Over the drifts tried, false positives reach {as_percent(drifts.false_positive_rate[size, worst])}, at "
            f"a hazard ratio of {drifts.hazard_ratios[worst]:g}. Without the external controls the power is "
            f"{as_percent(drifts.power_without[size])}, with {as_percent(drifts.false_positive_rate_without[size])} "
            "false positives."
        )
    return text


def _law(law: Json | float) -> str:
    return family_text(law) if isinstance(law, dict) else f"at time {setting(law)}"


def _facts(design: Design) -> dict[str, str]:
    settings = design.settings
    arms, null = (
        "; ".join(f"{named(label)} {_law(law)}" for label, law in settings[name].items()) for name in ("arms", "null")
    )
    return {
        "Arms": arms,
        "Null": null,
        "Timing": _timing(settings),
        "Success": f"at the horizon {setting(settings['horizon'])}, {criterion(settings, len(settings['arms']))}",
        "Looks": _looks(settings),
        "External": _external(settings),
        "Model": model_text(settings),
        "Trials": f"{design.trials:,} for each figure; seed {settings['seed']}",
    }


def _timing(settings: Json) -> str:
    accrual, censoring = settings["accrual"], settings["censoring"]
    if isinstance(accrual, dict):
        phrases = [f"entry {_law(accrual)}"]
    else:
        phrases = [f"entry uniform from 0 to {setting(accrual)}" if accrual else "all enter at 0"]
    phrases += [] if censoring is None else [f"censoring {_law(censoring)}"]
    for name, words in (("follow_up", "follow-up of at most"), ("duration", "final analysis at")):
        phrases += [f"{words} {setting(settings[name])}"] * math.isfinite(settings[name])
    return "; ".join(phrases)


def _looks(settings: Json) -> str:
    def look(time: float, success: float, futility: float) -> str:
        rules = [f"for success above {setting(success)}"] * (success < 1)
        rules += [f"for futility below {setting(futility)}"] * (futility > 0)
        return f"at {setting(time)}, {joined(rules) if rules else 'never'}"

    each = "; ".join(map(look, settings["looks"], settings["stop_success"], settings["stop_futility"]))
    return each and f"stop by {'the highest ' * (len(settings['arms']) > 2)}{gain(settings)}: {each}"


def _external(settings: Json) -> str:
    if not settings["external"]:
        return ""
    cap = settings["external_worth"]
    return (
        f"{settings['external']:,} controls, with a prior probability of {setting(settings['external_prior'])} that "
        f"their curve is the control arm's{'' if cap is None else f', when they count for at most {setting(cap)}'}"
    )


def _rates(design: Design) -> Part:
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
    table = Table(["Subjects", "power", "MC error", "false positives", "MC error"], [Section("", rows)])
    note = "The Monte Carlo (MC) error is a standard error, and falls as the square root of the number of trials."
    return Part("Power and false positives" + ", with no drift" * (design.drifts is not None), [table], note)


def _stopping(design: Design) -> list[Part]:
    if not design.settings["looks"]:
        return []
    names = [*(f"look at {setting(time)}" for time in design.settings["looks"]), "final analysis"]
    both, chances, means = (design.stopping, design.null_stopping), [], []
    for size, sizes in enumerate(design.sample_sizes):
        columns = [chance[size] for ends in both for chance in (ends.success, ends.futility)]
        rows = [[name, *(f"{column[look]:.3f}" for column in columns)] for look, name in enumerate(names)]
        chances.append(Section(f"{size_name(sizes)} subjects", rows))
        rows = [
            [name, f"{ends.expected_size[size]:,.1f}", f"{ends.expected_size_error[size]:.1f}"]
            + [f"{ends.expected_duration[size]:#.4g}".rstrip(".")]
            for name, ends in zip(("stated arms", "null"), both, strict=True)
        ]
        means.append(Section(chances[-1].heading, rows))
    tables = [
        Table(["Ends at", "success", "futility", "null: success", "null: futility"], chances),
        Table(["Expected", "subjects", "MC error", "duration"], means),
    ]
    return [
        Part(
            "Stopping",
            tables,
            "The first table gives chances. At the final analysis, futility means ending without success.",
        )
    ]


def _drifts(design: Design) -> list[Part]:
    if (drifts := design.drifts) is None:
        return []
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = [
            [f"{ratio:g}", f"{drifts.prob_same[size, at]:.2f}"]
            + with_error(drifts.power[size, at], drifts.power_error[size, at])
            + with_error(drifts.false_positive_rate[size, at], drifts.false_positive_error[size, at])
            for at, ratio in enumerate(drifts.hazard_ratios)
        ]
        alone = f"{drifts.power_without[size]:.3f}", "", f"{drifts.false_positive_rate_without[size]:.3f}", ""
        sections.append(Section(f"{size_name(sizes)} subjects", [*rows, ["without", "", *alone]]))
    table = Table(["Drift", "P(same)", "power", "MC error", "false positives", "MC error"], sections)
    note = (
        "The drift is the hazard ratio of the external controls to the trial's own; above 1 they fare worse. P(same) "
        'is the mean posterior probability of one curve, under the null. "Without" leaves them out.'
    )
    return [Part("Drift of the external controls", [table], note)]


def _methods(design: Design) -> str:
    settings, facts = design.settings, _facts(design)
    sentences = [
        f"We simulated {design.trials:,} trials of each size under the stated arms ({facts['Arms']}) and as many "
        f"under the null ({facts['Null']}). Their timing was: {facts['Timing']}.",
        f"The final analysis compared restricted mean survival times (RMST) up to {setting(settings['horizon'])}, and "
        f"was a success if {criterion(settings, len(settings['arms']))}.",
    ]
    if settings["looks"]:
        sentences.append(f"Interim analyses could {facts['Looks']}.")
    if settings["external"]:
        sentences.append(
            f"Each trial could borrow from a simulated external group of {facts['External']}. "
            f"Their hazard was {joined([f'{ratio:g}' for ratio in settings['drifts']], 'or')} times that arm's."
        )
    return " ".join([*sentences, model_sentences(settings)])
