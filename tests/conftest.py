import gc
import importlib.metadata
import os

# Most of the suite's time is compilation, so XLA optimizes less. Set XLA_FLAGS="" to test with its defaults.
# It aborts on a flag that it does not know, so each release that has been tried is listed.
_LIGHT = "--xla_backend_optimization_level=1"
_FLAGS = {"0.10": f"{_LIGHT} --xla_cpu_use_fusion_emitters=false", "0.12": _LIGHT}
_IS_LIGHT = "XLA_FLAGS" not in os.environ or os.environ["XLA_FLAGS"] in _FLAGS.values()  # as a worker inherits them
os.environ.setdefault("XLA_FLAGS", _FLAGS.get(".".join(importlib.metadata.version("jaxlib").split(".")[:2]), ""))
# The workers already fill the cores, so further threads would only wait and spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PJRT_NPROC", "1")
gc.set_threshold(50_000, 20, 20)  # JAX's caches hold millions of objects, and each full collection visits them all

import jax
import matplotlib
import pytest

from rmst_jax.numerics import devices
from rmst_jax.numerics.kernel import compiler_options
from rmst_jax.sampling.walk import walk

matplotlib.use("agg")
jax.config.update("jax_enable_x64", True)
# Many tests take 1,000 draws, which would fill a fifth of the usual block. A key gives the same draws at any width.
devices.CPU = devices.CPU._replace(draws=1_000)
if _IS_LIGHT:
    # Most programs run a few times, and compile twice as fast unoptimized. The package's kernels run far more.
    jax.config.update("jax_disable_most_optimizations", True)
    compiler_options("cpu").update(xla_backend_optimization_level=1, xla_llvm_disable_expensive_passes=False)
if "use_fusion_emitters=false" in os.environ["XLA_FLAGS"]:
    # Draws run for far longer than they compile, and XLA's default code generator takes a third off their time.
    walk.options = lambda platform: compiler_options(platform) | {"xla_cpu_use_fusion_emitters": True}


def pytest_configure(config):
    """The workers share their compilations, and later runs reuse them. `--cache-clear` starts afresh."""
    if hasattr(config, "cache"):
        kernels = config.cache.mkdir("kernels")
        kernels.chmod(0o700)
        os.environ["RMST_JAX_CACHE_DIR"] = str(kernels)
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def closes_its_figures():
    """No test may see the figures of another."""
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def optimized_code():
    """For a test that spends longer running its programs than compiling them."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", _IS_LIGHT)


@pytest.fixture
def rough_search(monkeypatch):
    """A search for the rule takes a few thousand trials, and not tens of thousands. A slow test has the real number."""
    monkeypatch.setattr("rmst_jax.planning.design.rules.RATE_ERROR", 0.0045)


@pytest.fixture
def compilations():
    seen = []

    def listen(name, *_, **__):
        if "/compile/" in name:  # tracing, lowering or compiling
            seen.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
