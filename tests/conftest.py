import os

from rmst_jax.cli.tuning import quick_compile_flags

# Nearly all of the suite's time is compilation. Set XLA_FLAGS="" to test with XLA's defaults.
os.environ.setdefault("XLA_FLAGS", quick_compile_flags())

import jax

jax.config.update("jax_enable_x64", True)


def pytest_configure(config):
    """The workers share their compilations, and later runs reuse them. `--cache-clear` starts afresh."""
    if hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
