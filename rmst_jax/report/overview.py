"""What was analysed, and how: the lines that come before the numbers."""

from typing import Any

from rmst_jax.analysis.result import Comparison
from rmst_jax.io.example_sets import EXAMPLES
from rmst_jax.io.wording import counted, printable
from rmst_jax.report.digits import setting


def title(result: Comparison) -> str:
    reference = result.settings["reference"]
    others = [group.name for group in result.groups if group.name != reference]
    if reference is None:
        return "Restricted mean survival time (RMST)"
    compared = named(others[0]) if len(others) == 1 else counted(len(others), "group")
    return f"Restricted mean survival time (RMST): {compared} against {named(reference)}"


def named(label: str | None) -> str:
    """A label among words, where "1 minus 0" would read as arithmetic."""
    return printable(label if any(map(str.isalpha, label or "")) else f"group {label}")


def time_unit(result: Comparison) -> str | None:
    unit = result.settings["input"]["time_unit"]
    return printable(unit) if unit else None


def with_unit(result: Comparison, number: str) -> str:
    unit = time_unit(result)
    if unit is None:
        return number
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 3 else unit}"


def facts(result: Comparison) -> list[tuple[str, str]]:
    settings, source = result.settings, result.settings["input"]
    columns = ", ".join(f"{role} '{name}'" for role, name in source["columns"].items())
    rows = [
        ("Data", _data(source)),
        ("Columns", f"{columns}; {source['event_coding']}"),
        ("Horizon", _horizons(result)),
        ("Method", _method(result)),
        ("Prior", _prior(settings)),
    ]
    return [(name, printable(text)) for name, text in rows]


def baseline_text(baseline: dict[str, Any], digits: int) -> str:
    parameters = [f"{name} {value:.{digits}g}" for name, value in baseline.items() if isinstance(value, float)]
    return f"{baseline['family']} ({', '.join(parameters)})" if parameters else str(baseline["family"])


def _data(source: dict[str, Any]) -> str:
    if example := EXAMPLES.get(source.get("example", "")):
        parts = [f"{example.description}; {example.credit}"]
    else:
        name = {None: "a table in memory", "-": "standard input"}.get(source["file"], source["file"])
        parts = [f"{name}, {counted(source['rows_read'], 'row')}"]
    if where := source["options"].get("where"):
        conditions = " and ".join(f"{column} = {' or '.join(values)}" for column, values in where.items())
        parts.append(f"{counted(source['rows_selected'], 'row')} with {conditions}")
    if source["rows_dropped"]:
        parts.append(f"{counted(source['rows_dropped'], 'row')} left out for missing values")
    return "; ".join(parts)


def _horizons(result: Comparison) -> str:
    text = with_unit(result, ", ".join(map(setting, result.settings["horizons"])))
    if time_unit(result) is None:
        text += " (in the data's unit)"
    if "horizons" not in result.settings["chosen"]:
        return text
    why = "the smallest of the groups' last observed times" if len(result.groups) > 1 else "the last observed time"
    return f"{text}, chosen as {why}"


def _method(result: Comparison) -> str:
    settings = result.settings
    if len(result.groups) == 1:
        method = "one group, so there are no weights to fit or average over"
    elif settings["method"] == "plug-in":
        method = "plug-in, which ignores uncertainty in the weights"
    else:
        method = "averaged over the uncertainty in the weights"
    return f"{method}; ties {settings['ties']}; seed {settings['seed']}"


def _prior(settings: dict[str, Any]) -> str:
    fitted = " (fitted)" if "precision" in settings["chosen"] else ""
    pooled = " from the pooled events" if "baseline" in settings["chosen"] else ""
    weights = f"; weights' prior {settings['weights_prior']}" if settings["weights_prior"] != 1 else ""
    baseline = baseline_text(settings["baseline"], 4)
    return f"precision {settings['precision']:.4g}{fitted}; baseline {baseline}{pooled}{weights}"
