"""python -m benchmarks [CASE...] [--write]. Each case runs in a process of its own, with an empty cache."""

import argparse
import datetime
import importlib
import os
import platform
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax

from benchmarks.table import MACHINE, TABLE
from examples.coverage.results import Record, Table, add_write_option, publish

CASES = {
    **dict.fromkeys(("starts", "adjusted_file"), "starts"),
    **dict.fromkeys(("compare", "further", "pairs", "reviews", "large", "groups", "adjusted"), "analyses"),
    **dict.fromkeys(("trials", "further_trials", "bayesian", "lifetime", "companions"), "analyses"),
    **dict.fromkeys(("design", "protocols", "searches"), "designs"),
    **dict.fromkeys(("posterior", "fit", "likelihood", "regression", "sampled", "traced"), "modelling"),
    "release": "release",
}
GATHERED = Table("gathered", TABLE.key)  # the children's rows, which do not yet name the machine


def run_case(name: str, folder: Path | None) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RMST_JAX_CACHE_DIR"] = cache
        rows = getattr(importlib.import_module(f"benchmarks.{CASES[name]}"), name)()
        publish(((GATHERED, {"case": name} | row) for row in rows), folder)


def machine() -> Record:
    # Asked of a child, since this process would otherwise hold an accelerator's memory.
    device = subprocess.check_output(
        [sys.executable, "-c", "import jax; print(jax.devices()[0].device_kind)"], text=True
    )
    about = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", about.read_text(encoding="utf-8")) if about.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = platform.python_version(), version("jax"), version("numpy")
    return dict(
        zip(MACHINE, map(str, (processor, cores, device.strip(), *versions, datetime.date.today())), strict=True)
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--only", choices=list(CASES), help=argparse.SUPPRESS)  # what each child is given
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {', '.join(unknown)}. The cases are {', '.join(CASES)}.")
    if arguments.only:
        run_case(arguments.only, arguments.write)
        return 0

    here = machine()
    print(", ".join(f"{name}: {value}" for name, value in here.items()), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        child = [sys.executable, "-m", "benchmarks", "--write", scratch, "--only"]
        failures = [name for name in arguments.cases or CASES if subprocess.run([*child, name]).returncode]
        rows = [row | here for row in GATHERED.read(Path(scratch))]
    if arguments.write and (arguments.cases or failures):
        for row in rows:
            TABLE.write(arguments.write, row)
    elif arguments.write:  # a whole run also drops the rows of work that is no longer timed
        TABLE.replace(arguments.write, rows)
    if failures:
        print(f"These cases failed: {', '.join(failures)}.", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
