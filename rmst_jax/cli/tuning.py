"""Process-wide settings that suit one short run, in which compiling takes far longer than computing."""

import gc
import importlib.metadata
import os
import sys

_LIGHT_OPTIMIZATION = (
    "--xla_backend_optimization_level=1 "
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
)
# XLA aborts on a flag that it does not know, so each release that has been tried is listed.
_XLA_FLAGS = {
    "0.10": f"{_LIGHT_OPTIMIZATION} --xla_cpu_use_fusion_emitters=false",
    "0.12": _LIGHT_OPTIMIZATION,
}


def quick_compile_flags() -> str:
    release = ".".join(importlib.metadata.version("jaxlib").split(".")[:2])
    return _XLA_FLAGS.get(release, "")


def tune_for_a_short_run() -> None:
    """Only in a process of our own, where JAX has not started. A user's XLA_FLAGS are left as they are."""
    if "jax" in sys.modules:
        return
    os.environ.setdefault("XLA_FLAGS", quick_compile_flags())
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    gc.set_threshold(500_000)  # importing and tracing make many objects and little garbage
