"""What was analysed, and how: the lines that come before the numbers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.io.account import Account, DataSource, FileRead
from rmst_jax.io.columns.numerals import is_number
from rmst_jax.io.example_sets import EXAMPLES, US_LIFE_TABLE_CREDIT
from rmst_jax.options.declaration import AUTO, US_LIFE_TABLE
from rmst_jax.options.effect_priors import CHANCE_OF_THE_GAIN, Normal, Prior
from rmst_jax.options.laws import LawTerms
from rmst_jax.report import estimand
from rmst_jax.report.digits import percent, setting
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.verdict import PlanUsed
from rmst_jax.wording import counted


def title(result: ComparisonRecord) -> str:
    reference = result.used.reference
    others = [group.name for group in result.groups if group.name != reference]
    if reference is None:
        return "Restricted mean survival time (RMST)"
    if len(others) == 1:
        compared = estimand.named(others[0])
    else:
        compared = counted(len(others), "group")
    return f"Restricted mean survival time (RMST): {compared} against {estimand.named(reference)}"


def facts(result: ComparisonRecord, is_brief: bool) -> dict[str, str]:
    """Return what was analysed and how. The brief form has what would show a wrong choice of data or question."""
    source = result.used.source
    rows = {
        "Plan": plan_text(result.plan),
        "Data": data_text(source),
        "Columns": columns_text(source),
        "Analysis": _analysis(result),
        "Belief": _belief(result),
        "Tail": _tail(result),
    }
    if not is_brief:
        return rows | {"Horizon": _horizons(result), "Method": _method(result), "Prior": _prior(result)}
    if "horizons" in result.used.chosen:
        rows["Horizon"] = f"chosen as {horizon_rule(result)}"
    return rows


def plan_text(plan: PlanUsed | None) -> str:
    if plan is None:
        return ""
    kept = "no departure"
    if plan.departures:
        kept = counted(len(plan.departures), "departure")
    return f"{plan.file}, with {kept}; SHA-256 {plan.sha256}"


class PriorPart(NamedTuple):
    """A part of the prior, and the setting that would fix it."""

    name: str
    setting: str


def prior_from_data(result: ComparisonRecord) -> list[PriorPart]:
    """Return each part of the prior that was taken from the data."""
    settings = result.used
    chosen = settings.chosen
    scaled = settings.covariate_scale or {}
    parts = []
    if "baseline" in chosen:
        parts.append(PriorPart("the baseline", "baseline"))
    if "precision" in chosen:
        parts.append(PriorPart("the precision", "precision"))
    if "borrowing" in chosen and (settings.margin or 0.0) >= 0 and estimand.can_borrow(result):
        parts.append(PriorPart("whether the groups borrow", "borrowing"))
    if "splits" in chosen and borrows(result):
        parts.append(PriorPart("the times between periods", "splits"))
    if settings.method == "plug-in" and borrows(result):
        parts.append(PriorPart("the weights", 'method = "averaged"'))
    if any(coefficient.covariate not in scaled for coefficient in result.coefficients):
        parts.append(PriorPart("the covariates' scales", "covariate_scale"))
    if result.external is not None and settings.external_split is None:
        parts.append(PriorPart("the periods of drift", "external_split"))
    return parts


def columns_text(source: DataSource) -> str:
    roles = []
    for role in source.columns:
        names = estimand.joined([f"'{name}'" for name in source.names(role)])
        roles.append(f"{role.replace('_', ' ')} {names}")
    text = f"{', '.join(roles)}; {source.event_coding}"
    external = source.external_file
    if external is not None and external.event_coding != source.event_coding:
        text += f"; in the external file, {external.event_coding}"
    return text


def borrows(result: ComparisonRecord) -> bool:
    """Return whether any groups borrow from each other, for any estimate."""
    return any(is_borrowing for _, is_borrowing in estimand.borrowing_by_time(result))


def dropped_borrowing(result: ComparisonRecord) -> str:
    """Return a sentence on where the default turned the borrowing off, or nothing if it did not."""
    if "borrowing" not in result.used.chosen or not estimand.can_borrow(result):
        return ""
    if (result.used.margin or 0.0) < 0:
        return "Borrowing between the groups was dropped, since it would favour non-inferiority."
    dropped = [time for time, is_borrowing in estimand.borrowing_by_time(result) if not is_borrowing]
    if not dropped:
        return ""
    where = ""
    if borrows(result):
        occasions = dict.fromkeys(_occasion(result, time) for time in dropped)
        where = f" {estimand.joined(list(occasions))}"
    return f"Borrowing between the groups was dropped{where}, since it could have biased the estimates."


def _occasion(result: ComparisonRecord, time: float) -> str:
    if math.isfinite(time):
        return f"at {estimand.moment(result, time)}"
    return "for the medians"


def precision_text(result: ComparisonRecord) -> str:
    settings = result.used
    values = [estimand.precision_at(result, None)]
    if settings.precision == AUTO:
        for model in settings.by_time:
            if isinstance(model.precision, dict):
                values += model.precision.values()
            else:
                values.append(model.precision)
    text = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values))))
    if "fitted_precision" in settings.chosen:
        return f"{text} (fitted by marginal likelihood)"
    if "precision" in settings.chosen:
        return f"{text} (chosen from the data)"
    return text


def weights_prior_text(result: ComparisonRecord) -> str:
    """Return the prior of the groups that borrow from each other."""
    prior = np.asarray(result.used.weights_prior)
    if result.external is not None and prior.ndim:
        reference = [group.name for group in result.groups].index(str(result.used.reference))
        prior = np.delete(np.atleast_2d(prior)[0], 1 + reference)
    return concentration_text(prior)


def follow_up_text(result: ComparisonRecord) -> str:
    """Say which data the estimates use."""
    used = estimand.follow_up(result)
    limited = estimand.own_follow_up(result)
    if not limited:
        return "all the follow-up"
    if len(used) == 1:
        text = f"only the follow-up to {estimand.moment(result, limited[0])}"
    elif all(time in limited or math.isinf(time) for time in used):
        text = "only the follow-up to their own time, each time having its own model"
        if result.used.median:
            text += " (medians: all of it)"
    else:
        times = estimand.joined([estimand.moment(result, time) for time in limited])
        text = f"only the follow-up to their own time at {times}, and otherwise all of it"
    if result.external is not None:
        text += "; the evidence on the external controls is from all of it"
    return text


def horizon_rule(result: ComparisonRecord) -> str:
    if result.external is not None:
        return "the smallest of the trial's arms' last observed times"
    if len(result.groups) > 1:
        return "the smallest of the groups' last observed times"
    return "the last observed time"


def baseline_text(result: ComparisonRecord) -> str:
    settings = result.used
    causes = estimand.causes(result)
    baseline = settings.baseline
    events = "pooled events" if result.external is None else "trial's own events"
    if "baseline" not in settings.chosen:
        return family_text(baseline)
    if estimand.columns(result, "weight"):
        events = events.replace("events", "weighted events")
    if settings.has_several_models:
        by_cause = " for each cause" if len(causes) > 1 else ""
        return f"exponential{by_cause}, from the {events} that each model uses"
    if estimand.own_follow_up(result):
        events += " up to the horizon"
    if baseline.family == AUTO:
        return f"{family_text(baseline)}, from the {events}"
    return f"{family_text(baseline)} from the {events}"


def concentration_text(concentration: ArrayLike) -> str:
    return "; ".join(", ".join(map(setting, row)) for row in np.atleast_2d(concentration).tolist())


def family_text(law: LawTerms) -> str:
    if law.by_cause:
        phrases = []
        for cause, baseline in law.by_cause.items():
            phrases.append(f"{family_text(baseline)} for {estimand.named(cause, 'cause')}")
        return estimand.joined(phrases)
    parameters = [f"{name} {value:.4g}" for name, value in law.parameters.items()]
    if not parameters:
        return law.family
    return f"{law.family} ({', '.join(parameters)})"


def _analysis(result: ComparisonRecord) -> str:
    phrases = estimand.qualifiers(result)
    if "landmark" in result.used.chosen:
        phrases[0] += ", when every group was first under observation"
    cap = estimand.cap(result.used)
    if cap is not None:
        phrases.append(f"the external controls count for at most {cap} subjects")
    outside = estimand.outside_group(result)
    if outside is not None:
        phrases.append(f"a single arm, with group {outside} from outside the trial")
    names = estimand.columns(result, "stratify")
    if names and estimand.covariates(result):
        phrases.append(f"the levels of {estimand.joined(names)} enter as categorical covariates")
    if start := result.used.window_start:
        phrases.append(f"counting time from {estimand.moment(result, start)}")
    if causes := estimand.causes(result):
        phrases.append(f"by cause: {estimand.joined(causes)}")
    return "; ".join(phrases)


def _belief(result: ComparisonRecord) -> str:
    prior = result.used.stated_priors.get("effect_prior")
    if prior is None:
        return ""
    return f"the prior on the RMST difference {estimand.period(result, result.used.horizon)} is {belief_text(prior)}"


def belief_text(prior: Prior) -> str:
    """Describe a prior on the RMST difference, in words that follow "is"."""
    if len(prior) == 1:
        return _part_text(prior[0])
    return f"a mixture: {', and '.join(f'{_part_text(part)}, with weight {part.weight:.4g}' for part in prior)}"


def _part_text(part: Normal) -> str:
    if part.gain is None:
        return f"normal with mean {setting(part.mean)} and sd {setting(part.sd)}"
    chance = f"a {percent(CHANCE_OF_THE_GAIN)} chance"
    return f"normal with mean 0 and sd {part.sd:.4g}, giving a gain over {setting(part.gain)} {chance}"


def _tail(result: ComparisonRecord) -> str:
    if result.extrapolation is None:
        return ""
    join = estimand.rough_moment(result, result.extrapolation.join)
    start = f"from each group's last time with ten at risk, the earliest being {join}"
    return "; ".join([start, *tail_assumptions(result)])


def tail_assumptions(result: ComparisonRecord) -> list[str]:
    """Return a phrase for each thing that an extrapolation takes from outside the trial."""
    assert result.extrapolation is not None
    settings = result.used
    join = result.extrapolation.join
    files = {file.role: file for file in settings.source.files}
    reference = estimand.named(settings.reference or result.groups[0].name)
    phrases = []
    if "life_table" in files:
        phrases.append(f"other mortality from {_life_table(result, files['life_table'])}")
    if "registry" in files:
        phrases.append(f"the hazard of {reference} informed by the registry in {_name_and_size(files['registry'])}")
    if settings.waning is not None and settings.waning[-1] < join:
        phrases.append(f"each group's hazard equal to that of {reference} after {estimand.rough_moment(result, join)}")
    elif settings.waning is not None:
        first, last = (estimand.moment(result, time) for time in settings.waning)
        phrases.append(f"each group's hazard moving to that of {reference} between {first} and {last}")
    if settings.cure_from is not None:
        left = "only the life table's hazard" if "life_table" in files else "no event at all"
        phrases.append(f"{left} after {estimand.rough_moment(result, max(settings.cure_from, join))}")
    if len(estimand.causes(result)) > 1:
        phrases.append("each cause keeping its recent share of the whole hazard")
    return phrases


def _life_table(result: ComparisonRecord, file: FileRead) -> str:
    options = result.used.source.options
    name = US_LIFE_TABLE_CREDIT if file.file == US_LIFE_TABLE else _name_and_size(file)
    text = f"{name}, at the ages in '{options.age}'"
    if is_number(str(options.age)):
        text = f"{name}, at the age of {options.age}"
    if options.sex is not None:
        text += f", by sex '{options.sex}'"
    if result.extrapolation is not None and result.extrapolation.has_own_populations:
        text += ", with each group's own mix of those, since they differ"
    return text


def data_text(source: DataSource) -> str:
    example = EXAMPLES.get(source.example or "")
    if example:
        parts = [f"{example.description}; {example.credit}"]
    else:
        parts = [_name_and_size(source.files[0])]
    merged = source.merged_file
    if merged is not None:
        parts.append(f"merged on {merged.key} with {_name_and_size(merged)}")
    if where := source.options.where:
        conditions = " and ".join(f"{column} = {' or '.join(values)}" for column, values in where.items())
        parts.append(f"{counted(source.rows_selected, 'row')} with {conditions}")
    for column, codes in (source.options.missing_code or {}).items():
        parts.append(f"{column} = {' or '.join(codes)} is missing")
    parts += _rows_left_out(source)
    external = source.external_file
    if external is not None:
        clauses = [f"external controls from {_name_and_size(external)}"]
        if external.rows_selected < external.rows_read:
            clauses.append(f"{external.rows_selected:,} selected")
        parts.append(", ".join([*clauses, *_rows_left_out(external)]))
    return "; ".join(parts)


def _name_and_size(read: FileRead) -> str:
    name = {None: "a table in memory", "-": "standard input"}.get(read.file, read.file)
    return f"{name}, {counted(read.rows_read, 'row')}"


def _rows_left_out(account: Account) -> list[str]:
    fates = {
        "left out as beginning after the cut-off": account.rows_after_cutoff,
        "left out for missing values": account.rows_dropped,
        "without subjects (a count or weight of 0)": account.rows_without_subjects,
        "joined to another of the same subject": account.rows_joined,
    }
    return [f"{counted(count, 'row')} {fate}" for fate, count in fates.items() if count]


def _horizons(result: ComparisonRecord) -> str:
    text = estimand.with_unit(result, ", ".join(map(setting, result.used.horizons)))
    if estimand.time_unit(result) is None:
        text += " (in the data's unit)"
    if "horizons" in result.used.chosen:
        text += f", chosen as {horizon_rule(result)}"
    return f"{text}; estimates use {follow_up_text(result)}"


def _method(result: ComparisonRecord) -> str:
    settings = result.used
    if len(result.groups) == 1:
        method = "one group, so there are no weights to fit or average over"
    elif not borrows(result):
        who = "groups" if result.external is None else "arms of the trial"
        method = f"no borrowing between the {who}"
    elif settings.method == "plug-in":
        method = "plug-in, which ignores uncertainty in the weights"
    else:
        method = "averaged over the uncertainty in the weights"
    return f"{method}; ties {settings.ties}; seed {settings.seed}"


def _prior(result: ComparisonRecord) -> str:
    text = f"precision {precision_text(result)}; baseline {baseline_text(result)}"
    if borrows(result):
        text += f"; weights' prior {weights_prior_text(result)}"
    taken = [part.name for part in prior_from_data(result)] or ["nothing"]
    return f"{text}; taken from the data: {estimand.joined(taken)}"
