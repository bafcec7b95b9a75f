"""Which source this process runs. Compiled code and worker processes serve it only if theirs is the same.

Modules are imported on first use, so once a file has changed, the process may hold either version of it.
"""

import contextlib
import functools
import hashlib
import os
from typing import NamedTuple

# All that a kernel is made of. These import nothing from the folders above them.
NUMERICAL_FOLDERS = (
    *("numerics", "data", "model", "functionals", "moments"),
    *("sampling", "density", "tails", "process", "inference", "stacks"),
)
_PACKAGE = os.path.dirname(__file__)


class _Stamp(NamedTuple):
    size: int
    modified: int
    changed: int


def _stamps(*tops: str) -> dict[str, _Stamp]:
    """Return those of the source files under some folders, by path."""
    stamps = {}
    for top in tops:
        for folder, subfolders, names in os.walk(top):
            subfolders[:] = [name for name in subfolders if name != "__pycache__"]
            for name in filter(_is_module, names):
                path = os.path.join(folder, name)
                with contextlib.suppress(OSError):
                    status = os.stat(path)
                    stamps[path] = _Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamps


def _is_module(name: str) -> bool:
    return name.endswith((".py", ".pyc")) and name.partition(".")[0].isidentifier()  # not an editor's lock file


_NUMERICAL_PATHS = tuple(os.path.join(_PACKAGE, folder, "") for folder in NUMERICAL_FOLDERS)
_AT_IMPORT = _stamps(_PACKAGE)
_NUMERICAL_AT_IMPORT = {path: stamp for path, stamp in _AT_IMPORT.items() if path.startswith(_NUMERICAL_PATHS)}


def is_unchanged() -> bool:
    """Return whether a new process would import the same source as this one."""
    return bool(_AT_IMPORT) and _stamps(_PACKAGE) == _AT_IMPORT


def is_numerical(module: str) -> bool:
    package, _, inside = module.partition(".")
    return package == __package__ and inside.partition(".")[0] in NUMERICAL_FOLDERS


def numerical_digest() -> str | None:
    """Return the digest of the numerical folders, or None if they have changed or cannot be read."""
    try:
        digest = _digest()
    except OSError:
        return None
    if _NUMERICAL_AT_IMPORT and _stamps(*_NUMERICAL_PATHS) == _NUMERICAL_AT_IMPORT:
        return digest
    return None


@functools.cache
def _digest() -> str:
    total = hashlib.sha256()
    for path in sorted(_NUMERICAL_AT_IMPORT):
        with open(path, "rb") as file:
            total.update(hashlib.sha256(file.read()).digest())
    return total.hexdigest()
