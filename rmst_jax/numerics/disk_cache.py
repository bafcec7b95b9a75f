"""Compiled kernels kept on disk. They are code, so only a directory that is the user's own and private is used."""

import contextlib
import contextvars
import functools
import hashlib
import os
import platform
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from rmst_jax import source

_DIGEST_BYTES = 32
_KEPT_DAYS = 30  # since an entry was last used
_MOST_BYTES = 2**28  # past it, the entries used longest ago go first

_directory: contextvars.ContextVar[Path | None] = contextvars.ContextVar("cache_directory", default=None)


@contextlib.contextmanager
def enabled(wanted: bool = True) -> Iterator[str | None]:
    """Use the cache within the block. Gives the reason if its directory had to be refused."""
    directory = None
    refusal = None
    if wanted and os.environ.get("RMST_JAX_CACHE", "").lower() not in ("0", "off", "no", "false"):
        directory, refusal = _usable_directory()
    token = _directory.set(directory)
    try:
        yield refusal
    finally:
        _directory.reset(token)


def is_enabled() -> bool:
    return _directory.get() is not None


def read(name: str, description: str) -> bytes | None:
    """Return None if the entry is missing, damaged or not the user's own."""
    if (path := _path(name, description)) is None:
        return None
    try:
        with path.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            digest = stream.read(_DIGEST_BYTES)
            content = stream.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    if hashlib.sha256(content).digest() == digest:
        return content
    return None


def write(name: str, description: str, content: bytes) -> None:
    """Write an entry whole or not at all. A full disk only costs the next run its compilation."""
    if (path := _path(name, description)) is None:
        return
    with contextlib.suppress(OSError):
        descriptor, scratch = tempfile.mkstemp(".kernel", "partial-", path.parent)
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(hashlib.sha256(content).digest() + content)
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        _prune(path.parent)


def _prune(directory: Path) -> None:
    entries = []
    for entry in directory.glob("*.kernel"):
        with contextlib.suppress(OSError):  # another process may be pruning too
            entries.append(((status := entry.stat()).st_mtime, status.st_size, entry))
    total = 0
    oldest = time.time() - 86_400 * _KEPT_DAYS
    for last_used, size, entry in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES or last_used < oldest:
            entry.unlink(missing_ok=True)


def _path(name: str, description: str) -> Path | None:
    """Return None if it is not known which source this process runs."""
    directory = _directory.get()
    digest = source.numerical_digest()
    if directory is None or digest is None:
        return None
    key = repr((digest, _toolchain(), description))
    return directory / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _toolchain() -> tuple[object, ...]:
    """Return all that machine code depends on besides our source."""
    import jax
    import jaxlib

    flags = os.environ.get("XLA_FLAGS"), jax.default_matmul_precision.value
    return jax.__version__, jaxlib.__version__, sys.version, flags, _processor()


@functools.cache
def _processor() -> str:
    """Machines that share a home directory may differ in their instruction sets."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _usable_directory() -> tuple[Path | None, str | None]:
    try:
        directory = _chosen_directory()
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        directory = directory.resolve()
        if not _is_private(directory.stat()):
            return None, (
                f"The cache directory {directory} belongs to another user, or others can write to it, so it is not "
                "used and each run compiles again. Run chmod 700 on it, or set RMST_JAX_CACHE_DIR to one of your own."
            )
    except (OSError, RuntimeError):  # RuntimeError: no home directory
        return None, None
    return directory, None


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # the profile's access list guards it
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _chosen_directory() -> Path:
    for variable in ("RMST_JAX_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"):
        if (given := os.environ.get(variable)) and "://" not in given:
            return Path(given).expanduser()
    if os.path.isabs(given := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(given) / "rmst-jax"
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local") / "rmst-jax"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "rmst-jax"
