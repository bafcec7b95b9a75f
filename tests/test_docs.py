"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re
from pathlib import Path

import matplotlib
import pytest

import rmst_jax as rj

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    assert namespace["rj"] is rj


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    classes = (rj.CompoundBetaStacy, rj.AveragedPosterior, rj.Density, rj.Comparison, rj.SurvivalData)
    names = {*rj.__all__, *rj.plots.__all__, *rj.numpyro.__all__, *(name for one in classes for name in dir(one))}
    assert [name for name in sorted(names) if name[0] != "_" and not re.search(rf"[`.]{name}\b", text)] == []
