"""python -m benchmarks [CASE...]. Each case runs in a process of its own, so none inherits a compilation."""

import os
import platform
import subprocess
import sys

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)

from benchmarks.cases import CASES  # noqa: E402

if sys.argv[1:2] == ["--only"]:
    CASES[sys.argv[2]]()
elif unknown := set(sys.argv[1:]) - set(CASES):
    sys.exit(f"Unknown case {', '.join(unknown)}. The cases are {', '.join(CASES)}.")
else:
    # Asked of a child, since this process would otherwise hold an accelerator's memory.
    device = subprocess.check_output(
        [sys.executable, "-c", "import jax; print(jax.devices()[0].device_kind)"], text=True
    )
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {device.strip()}, {os.cpu_count()} cores\n")
    print("| work | time | compiling | target | baseline or note |\n|---|---|---|---|---|", flush=True)
    runs = [subprocess.run([sys.executable, "-m", "benchmarks", "--only", name]) for name in sys.argv[1:] or CASES]
    sys.exit(max(run.returncode != 0 for run in runs))
