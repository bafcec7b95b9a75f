"""The architecture page's folders are those of the import contract, and its example works when it is applied."""

import csv
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")

# One process runs them all, since most of its time goes on starting.
RUNS = """
import contextlib
from rmst_jax.cli import main

command = ["compare", "--example", "aids"]
assert main([*command, "--longest", "--write-plan", "plan.toml", "--report", "report.html"]) == 0
for kind in ("json", "csv"):
    with open(kind, "w") as file, contextlib.redirect_stdout(file):
        assert main([*command, "--plan", "plan.toml", "--format", kind]) == 0
"""


def apply_diffs(package):
    """`+++` names a file, and `@@` starts another hunk in it. A hunk without context makes a new file."""
    diffs = "".join(re.findall(r"^```diff\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))
    for edit in diffs.split("+++ ")[1:]:
        name, hunks = edit.split("\n", 1)
        path = package / name
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            context = "".join(line[1:] for line in lines if line[0] != "+")
            assert text.count(context) == 1, f"{name} must hold {context!r} once"
            text = text.replace(context, "".join(line[1:] for line in lines))
        path.write_text(text, encoding="utf-8")


def test_the_folders_are_in_the_order_of_the_import_contract():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]
    layers = [set(layer.split(" | ")) for layer in reversed(contract["contracts"][0]["layers"])]
    rows = [set(re.findall(r"`(\w+)(?:/|\.py)`", cell)) for cell in re.findall(r"^\| (.*?) \|", PAGE, re.MULTILINE)]
    assert [row for row in rows if row] == layers[2:-1]  # less the small modules and the public names


def test_the_example_adds_an_option_and_an_analysis(tmp_path):
    apply_diffs(shutil.copytree(ROOT / "rmst_jax", tmp_path / "rmst_jax"))
    # With -c, the working directory comes first on the path.
    run = subprocess.run([sys.executable, "-c", RUNS], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert re.search(r"Longest follow-up -+\nGroup +time\nddC +20.87\nddI +21.4\n", run.stdout)
    written = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir() if path.is_file()}
    assert "longest = true" in written["plan.toml"]
    assert "--longest" in written["report.html"]
    stored = json.loads(written["json"])
    assert stored["settings"]["longest"] is True
    assert stored["longest"] == {"ddC": 20.87, "ddI": 21.4}
    rows = csv.DictReader(written["csv"].splitlines())
    assert {row["group"]: float(row["longest"]) for row in rows if row["analysis"] == "longest"} == stored["longest"]
