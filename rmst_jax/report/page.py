"""A document as HTML: a whole page to send, and a fragment for notebooks."""

import base64
import io
import itertools
import json
import warnings
from typing import TYPE_CHECKING, Any

import jax
import jinja2

from rmst_jax.report.document import APPENDIX, FINDING, Detail, Result
from rmst_jax.report.methods import CITATION
from rmst_jax.report.repeat import repeat_of
from rmst_jax.report.sections import document_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.plain import with_nulls
from rmst_jax.results.settings import ComparisonSettings
from rmst_jax.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SVG_DPI = 72
_ROLES = {
    "data": "input",
    "merge": "merged file",
    "external_file": "external file",
    "life_table": "life table",
    "registry": "registry",
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("rmst_jax.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# The weights are a result, and the facts already give the rest of the input.
_NOT_LISTED = ("weights", "chosen", "input", "versions")


def as_fragment(result: Result) -> str:
    return _TEMPLATES.get_template("notebook.html").render(document=document_of(result, Detail.FULL), appendix=APPENDIX)


def as_page(result: Result) -> str:
    source = result.used.source
    with jax.enable_x64(True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the browser draws the text, with its own fonts
        return _TEMPLATES.get_template("page.html").render(
            document=document_of(result, Detail.DRAWN),
            finding=FINDING,
            appendix=APPENDIX,
            embedded=_embedded,
            next_number=itertools.count(1).__next__,
            reader="protocol" if isinstance(result, DesignRecord) else "paper",
            citation=CITATION,
            repeat=repeat_of(result),
            is_piped=source is not None and source.file == "-",
            settings=_settings(result),
            version=result.used.versions["rmst_jax"],
        )


def _embedded(figure: "Figure") -> str:
    """Return the figure as an image and not inline, so that the figures' identifiers and styles stay apart."""
    import matplotlib

    svg = io.BytesIO()
    # With a fixed salt and no date, a repeated run gives the same bytes.
    style: Any = {"savefig.format": "svg", "svg.fonttype": "none", "svg.hashsalt": "rmst-jax", "svg.image_inline": True}
    with matplotlib.rc_context(style):
        # Left to savefig, the layout would cost a second drawing of the whole figure.
        figure.set_dpi(_SVG_DPI)
        engine = figure.get_layout_engine()
        if engine is not None:
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _settings(result: Result) -> dict[str, str]:
    """Return what the page lists at its end. A simulation's settings are all among its assumptions."""
    rows = {}
    if isinstance(result, ComparisonRecord):
        rows = _of_a_comparison(result.used)
    source = result.used.source
    if source is not None:
        for file in source.files:
            if file.sha256 is not None:  # a table in memory has none
                rows[f"{_ROLES[file.role]} SHA-256"] = file.sha256
    rows["versions"] = _as_text(result.used.versions)
    return {name: printable(text) for name, text in rows.items()}


def _of_a_comparison(settings: ComparisonSettings) -> dict[str, str]:
    stored = with_nulls(settings.as_json())
    if settings.borrowing == "none":  # then they are idle
        del stored["splits"], stored["weights_prior"]
    for model in stored.get("by_time", ()):  # JSON has null for no limit
        model["time"] = model["time"] or "of the median"
        model["until"] = model["until"] or "the end"
    rows = {}
    for name, value in stored.items():
        if name not in _NOT_LISTED and value is not None and (name, value) != ("at", []):
            rows[name] = _as_text(value)
            if name in settings.chosen:
                rows[name] += " (chosen from the data)"
    return rows


def _as_text(value: object) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "; ".join(map(_as_text, value))
    if isinstance(value, dict):
        return ", ".join(f"{name} {_as_text(item)}" for name, item in value.items())
    if isinstance(value, str):
        return value
    return json.dumps(value)
