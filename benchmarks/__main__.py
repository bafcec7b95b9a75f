"""python -m benchmarks [CASE...]. Each case runs in a process of its own, with an empty cache."""

import importlib
import os
import platform
import subprocess
import sys
import tempfile
import warnings

import jax

from benchmarks.timing import HEADER

CASES = {
    **dict.fromkeys(("starts", "adjusted_file"), "starts"),
    **dict.fromkeys(("compare", "further", "pairs", "large", "groups", "adjusted"), "analyses"),
    **dict.fromkeys(("trials", "further_trials", "design", "bayesian"), "analyses"),
    **dict.fromkeys(("posterior", "fit", "likelihood", "regression", "sampled"), "modelling"),
}


def run_case(name: str) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RMST_JAX_CACHE_DIR"] = cache
        getattr(importlib.import_module(f"benchmarks.{CASES[name]}"), name)()


def main(names: list[str]) -> int | str:
    if unknown := set(names) - set(CASES):
        return f"Unknown case {', '.join(unknown)}. The cases are {', '.join(CASES)}."
    # Asked of a child, since this process would otherwise hold an accelerator's memory.
    device = subprocess.check_output(
        [sys.executable, "-c", "import jax; print(jax.devices()[0].device_kind)"], text=True
    )
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {device.strip()}, {os.cpu_count()} cores\n")
    print(HEADER, flush=True)
    runs = [subprocess.run([sys.executable, "-m", "benchmarks", "--only", name]) for name in names or CASES]
    return max(run.returncode != 0 for run in runs)


if __name__ == "__main__":
    sys.exit(run_case(sys.argv[2]) if sys.argv[1:2] == ["--only"] else main(sys.argv[1:]))
