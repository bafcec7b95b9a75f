"""A design's figures in words and tables."""

import math
from collections.abc import Iterable

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.planning import NON_BINDING
from rmst_jax.planning.design.rules import RATE_ERROR
from rmst_jax.report.digits import MISSING, Digits, percent, rough, setting, threshold
from rmst_jax.report.document import Contents, Part, Row, RowGroup, Section, Table
from rmst_jax.report.estimand import joined, named
from rmst_jax.report.sections import assumptions, protocol
from rmst_jax.report.simulated import (
    SIMULATED,
    analysis_names,
    as_percent,
    figures,
    in_unit,
    look_names,
    size_name,
    with_error,
)
from rmst_jax.results.design import Accuracy, DesignRecord, Drifts


def _title(design: DesignRecord) -> str:
    control, *others = map(named, design.used.arms)
    return f"Trial design: {joined(others)} against {control}"


def _findings(design: DesignRecord) -> list[str]:
    by_size = [_finding(design, size) for size in range(len(design.power))]
    return [*_search(design), *by_size]


def _parts(design: DesignRecord) -> list[Part]:
    of_the_looks = [*_boundaries(design), *_stopping(design)]
    return [_rates(design), *_scenarios(design), *of_the_looks, _accuracy(design), *_drifts(design)]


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
        if design.used.trial.spending is not None:
            text = f"Spending an alpha of {setting(1 - search.rule)}"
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
        assurance = as_percent(design.assurance[size])
        text += f" Averaged over {assumptions.uncertainty(design.used)}, the assurance is {assurance}."
    if has_looks:
        under_null = design.null_stopping.expected_size[size]
        text += f" On average {enrolled:,.0f} subjects are enrolled, and {under_null:,.0f} under the null."
    if has_looks or design.used.trial.events:
        duration = in_unit(rough(design.stopping.full_duration[size]), design.used.unit)
        text += f" A trial that runs to its end lasts about {duration}."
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


def _rates(design: DesignRecord) -> Part:
    note = "The Monte Carlo (MC) error is a standard error, and falls as the square root of the number of trials."
    if design.assurance is not None and design.assurance_error is not None:
        if design.used.source is not None:
            note += " Power is at the pilot's posterior mean."
        note += f" For assurance, each trial has its own draw from {assumptions.uncertainty(design.used)}."
    if design.is_by_two_levels:
        note += " It allows for the posterior having been computed for only a sample of the analyses."
    if design.used.trial.futility == NON_BINDING:
        note += " False positives are counted as if no trial stopped for futility."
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


def _scenarios(design: DesignRecord) -> list[Part]:
    if not design.scenarios:
        return []
    digits = _digits(design)
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for scenario in design.scenarios:
            truths = "\n".join(_rounded(truth, digits) for truth in scenario.truth[size])
            power = with_error(scenario.power[size], scenario.power_error[size])
            rows.append([assumptions.scenario_name(scenario), truths, *power])
        sections.append(_of_a_size(sizes, rows))
    table = Table(["Scenario", "true difference", "power", "MC error"], sections)
    return [Part(_undrifted(design, "Power under other effects"), [table], "The design is the same in each.")]


def _boundaries(design: DesignRecord) -> list[Part]:
    if not look_names(design.used):
        return []
    note = (
        "All is as expected under the stated arms, but for alpha, which is the share of trials under the null that "
        "have succeeded by then. The information is 1 over the posterior variance of the RMST difference. The bound is "
        "the threshold's normal score, and the difference is the estimate that just crosses it."
    )
    if design.used.trial.spending is not None:
        note += " A trial's own thresholds follow from the information that it sees."
    return [Part(_undrifted(design, "Boundaries"), [_timing_table(design), _thresholds_table(design)], note)]


def _timing_table(design: DesignRecord) -> Table:
    table = design.boundaries
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for analysis, name in enumerate(analysis_names(design.used)):
            cell = size, analysis
            counts = [_whole(table.subjects[cell]), _whole(table.events[cell])]
            information = [rough(table.information[cell]), _share(table.information_share[cell])]
            rows.append([name, rough(table.time[cell]), *counts, *information])
        sections.append(_of_a_size(sizes, rows))
    return Table(["Analysis", "time", "subjects", "events", "information", "share"], sections)


def _thresholds_table(design: DesignRecord) -> Table:
    table = design.boundaries
    header = ["Analysis", "threshold", "bound", "difference", "alpha so far", "power so far"]
    sections = []
    for size, sizes in enumerate(design.sample_sizes):
        rows = []
        for analysis, name in enumerate(analysis_names(design.used)):
            cell = size, analysis
            crossing = ["never", "", ""]
            if table.threshold[cell] != 1:
                bound = MISSING if math.isnan(table.bound[cell]) else f"{table.bound[cell]:.4f}"
                crossing = [threshold(table.threshold[cell]), bound, rough(table.difference[cell])]
            rates = [f"{table.cumulative_alpha[cell]:.4f}", f"{table.cumulative_power[cell]:.3f}"]
            rows.append([name, *crossing, *rates])
        sections.append(_of_a_size(sizes, rows))
    return Table(header, sections)


def _whole(count: float) -> str:
    return MISSING if math.isnan(count) else f"{count:,.0f}"


def _share(share: float) -> str:
    return MISSING if math.isnan(share) else f"{share:.0%}"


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


CONTENTS = Contents(
    title=_title,
    facts=assumptions.facts,
    sections=[Section(chapter=SIMULATED, findings=_findings, parts=_parts, drawn=figures, methods=protocol.methods)],
    are_facts_assumed=True,
)
