"""The manual's code and commands run, its links lead somewhere, and its reference is complete."""

import dataclasses
import doctest
import functools
import inspect
import pkgutil
import re
import shlex
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

import rmst_jax as rj
from examples import review
from rmst_jax import cli, limits
from rmst_jax.io.readers.packed import MAX_UNPACKED_BYTES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rj, rj.numpyro, rj.plots)
    for name in module.__all__
}
MAIN = (
    *(rj.compare, rj.Comparison.estimate, rj.compare_trials, rj.evaluate_batch, rj.design, rj.predict_success),
    *(rj.SurvivalData.from_arrays, rj.CompoundBetaStacy, rj.CompoundBetaStacy.condition, rj.average, rj.fit),
    *(rj.Functional, rj.Process.survival, rj.Process.moments, rj.Process.density, rj.Process.sample),
    *(rj.Process.probability, rj.numpyro.observe),
)
PROPERTIES = property | functools.cached_property
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?"

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def blocks(page):
    """The fenced blocks that are checked: Python, our own commands, TOML, whose first line names its file, and text,
    which quotes the last command's output.

    A command on a file that the reader must bring is indented instead.
    """
    found = re.findall(
        r"^```(python|sh|text|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )
    return [(kind, text) for kind, text in found if kind != "sh" or text.startswith("rmst-jax ")]


def agrees(quoted, printed):
    """Whole numbers must be equal. The seed is fixed, but another machine may round a last decimal the other way."""
    quoted, printed = (Decimal(text.replace(",", "")) for text in (quoted, printed))
    place = quoted.as_tuple().exponent
    return place == printed.as_tuple().exponent and abs(quoted - printed) <= (Decimal(10) ** place if place else 0)


def is_quoted_from(output, quote):
    """The same words and numbers, however the lines are broken."""
    words = map(re.escape, re.split(NUMBER, " ".join(quote.split())))
    places = re.finditer(rf"(?<!\S)(?={f'({NUMBER})'.join(words)}(?!\S))", " ".join(output.split()))
    return any(all(map(agrees, re.findall(NUMBER, quote), place.groups())) for place in places)


def run(page, capsys):
    namespace, output = {"__name__": "__main__"}, ""
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif kind == "toml":
            Path(text.split()[1]).write_text(text, encoding="utf-8")
        elif kind == "sh":
            capsys.readouterr()
            for command in text.replace("\\\n", " ").splitlines():
                words, _, file = command.partition(" > ")
                assert cli.main(shlex.split(words)[1:]) == 0, command
                if file:
                    Path(file).write_text(capsys.readouterr().out, encoding="utf-8")
            output = capsys.readouterr().out
        else:
            wrong = "\n\n".join(part for part in text.split("\n\n") if not is_quoted_from(output, part))
            if wrong:
                pytest.fail(f"{page.name} quotes\n\n{wrong}\n\nbut the command prints\n\n{output}", pytrace=False)
    assert namespace.get("rj", rj) is rj
    return namespace


def methods(kind):
    for owner in kind.__mro__:
        for name, member in vars(owner).items() if owner.__module__.startswith("rmst_jax") else ():
            is_public = name[0] != "_" or name == "__call__"
            if is_public and (isinstance(member, PROPERTIES) or inspect.isroutine(getattr(owner, name, None))):
                yield f"{owner.__name__}.{name}", getattr(owner, name)


CLASSES = {name: one for name, one in PUBLIC.items() if inspect.isclass(one)}
ROUTINES = {name: one for name, one in PUBLIC.items() if name not in CLASSES}
ROUTINES |= {name: member for kind in CLASSES.values() for name, member in methods(kind)}


def section(documented, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.getdoc(documented) or "", re.MULTILINE)
    return found[1] if found else ""


def entries(documented, title):
    return re.findall(r"^    \**(\w+): \S", section(documented, title), re.MULTILINE)


def parameters(routine):
    return [name for name in inspect.signature(routine).parameters if name != "self" and name[0] != "_"]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys, rough_search):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "data", "examples/data")
    run(page, capsys)


@pytest.mark.parametrize(
    ("quote", "is_right"),
    [
        ("b 2,643\n-0.49, 1.95", True),
        ("b 2,643 -0.48, 1.96", True),
        ("b 2,643 -0.47, 1.95", False),
        ("b 2,643 0.49, 1.95", False),
        ("b 2,644 -0.49, 1.95", False),
        ("b 2,643 -0.5, 1.95", False),
        ("a 2,643 -0.49, 1.95", False),
        ("643 -0.49, 1.95", False),
    ],
)
def test_a_quote_may_differ_only_by_one_in_a_last_decimal(quote, is_right):
    assert is_quoted_from("a     12   0.10, 0.20\nb  2,643  -0.49, 1.95\n", quote) == is_right


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_made_up_trial_and_its_figures_come_from_their_example(tmp_path):
    review.main(["--out", str(tmp_path)])
    assert review.made_up().to_csv(index=False).splitlines() == review.DATA.read_text().splitlines()
    assert {path.name for path in tmp_path.iterdir()} == {"dropouts.png", "subgroups.png", "effect_prior.png"}


def test_what_the_reference_lists_exists():
    for page in (ROOT / "docs").glob("api-*.md"):
        for name in re.findall(r"^\.\. autoclass:: (rmst_jax[\w.]+)", page.read_text(encoding="utf-8"), re.MULTILINE):
            assert inspect.isclass(pkgutil.resolve_name(name))


def test_the_reference_lists_every_public_name():
    listed = set()
    for page in (ROOT / "docs").glob("api-*.md"):
        for kind, name in re.findall(r"^\.\. (\w+):: ([\w.]+)", page.read_text(encoding="utf-8"), re.MULTILINE):
            if kind == "currentmodule":
                module = name
            elif kind == "automodule":
                listed |= {one for one in PUBLIC if one.rpartition(".")[0] == name}
            else:
                listed.add(f"{module}.{name}")
    assert PUBLIC.keys() - listed == set()


def test_the_page_of_limits_has_every_limit():
    text = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    bounds = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    bounds["unpacked megabytes"] = MAX_UNPACKED_BYTES // 10**6
    assert [name for name, value in bounds.items() if not re.search(rf"\| {value:,}(?![\d,])", text)] == []


@pytest.mark.parametrize("name", ROUTINES)
def test_arguments_shapes_and_results_are_documented(name):
    routine = ROUTINES[name]
    assert inspect.getdoc(routine)
    if isinstance(routine, PROPERTIES):
        getter = routine.fget if isinstance(routine, property) else routine.func
        returned, result = inspect.signature(getter).return_annotation, inspect.getdoc(routine)
    else:
        returned, result = inspect.signature(routine).return_annotation, section(routine, "Returns")
        assert entries(routine, "Args") == parameters(routine)
    assert result or returned is None
    if re.search("Array|ndarray", str(returned)):
        assert re.search("[Ss]hape|One number", result)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_arguments_or_attributes(name):
    kind = CLASSES[name]
    assert kind.__doc__
    if section(kind, "Args"):
        assert entries(kind, "Args") == parameters(kind.__init__)
    else:
        fields = [one.name for one in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        described = {entry for owner in kind.__mro__ for entry in entries(owner, "Attributes")}
        assert {field for field in getattr(kind, "_fields", fields) if field[0] != "_"} <= described


def test_the_main_names_have_examples():
    assert [one for one in MAIN if ">>>" not in section(one, "Example")] == []


@pytest.mark.parametrize("name", [name for name, one in (CLASSES | ROUTINES).items() if ">>>" in (one.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = run(ROOT / "docs" / "api.md", capsys)
    example = doctest.DocTestParser().get_doctest((CLASSES | ROUTINES)[name].__doc__, namespace, name, None, None)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
