import os

import jax
import matplotlib
import pytest

matplotlib.use("agg")
jax.config.update("jax_enable_x64", True)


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
