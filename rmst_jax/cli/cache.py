"""JAX's persistent compilation cache, which saves a second run most of its time."""

import os
import sys
from pathlib import Path


def configure_cache(wanted: bool) -> None:
    import jax

    directory = _usable_directory() if wanted else None
    if directory is None:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", directory)
    # A run is many short compilations, which JAX would not keep by default.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)


def _usable_directory() -> str | None:
    given = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if given and "://" in given:
        return given
    try:
        directory = Path(given).expanduser() if given else _user_cache() / "rmst-jax"
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # private, since it holds code that is run
    except (OSError, RuntimeError):  # RuntimeError: no home directory
        return None
    return str(directory)


def _user_cache() -> Path:
    if os.path.isabs(given := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(given)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
