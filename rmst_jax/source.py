"""Which source this process runs. Compiled code and worker processes serve it only if theirs is the same."""

import contextlib
import functools
import hashlib
import os


def _files() -> dict[str, tuple[int, int, int]]:
    """With each one's size and times of change."""
    found = {}
    for folder, subfolders, names in os.walk(os.path.dirname(__file__)):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        for name in names:
            if name.endswith((".py", ".pyc")) and name.partition(".")[0].isidentifier():  # not an editor's lock file
                with contextlib.suppress(OSError):
                    status = os.stat(path := os.path.join(folder, name))
                    found[path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return found


_AT_IMPORT = _files()


def digest() -> str | None:
    """None once a file has changed: modules are imported on first use, so the process may then hold either version."""
    try:
        found = _digest()
    except OSError:
        return None
    return found if _AT_IMPORT and _files() == _AT_IMPORT else None


@functools.cache
def _digest() -> str:
    total = hashlib.sha256()
    for path in sorted(_AT_IMPORT):
        with open(path, "rb") as file:
            total.update(hashlib.sha256(file.read()).digest())
    return total.hexdigest()
