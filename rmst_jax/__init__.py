"""Bayesian nonparametric comparison of restricted mean survival times.

Names are imported on first use, so that the command line starts without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rmst_jax import source as _source  # noqa: F401  # it notes the files before any other is imported

if TYPE_CHECKING:
    from rmst_jax._public import *  # noqa: F403

__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    if name in ("numpyro", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__all__" or not name.startswith("_"):
        public = importlib.import_module(f"{__name__}._public") if name not in _MODULES else None
        if public is not None and (name == "__all__" or name in public.__all__):
            globals()[name] = value = getattr(public, name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__getattr__("__all__"), "numpyro", "plots"])


# `from rmst_jax import limits` asks for the attribute before it imports the module.
_MODULES = ("checks", "cli", "errors", "limits")
