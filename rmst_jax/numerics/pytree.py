"""The base of the public pytrees."""

from typing import Any

import equinox as eqx
import jax
import numpy as np


class Pytree(eqx.Module):
    """Pickled as NumPy arrays: JAX would round its own to float32 if they were loaded with float64 off."""

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: _stored(getattr(self, name)) for name in self.__dataclass_fields__}
        return _restored, (type(self), fields)


class _JaxArray:
    def __init__(self, array: jax.Array) -> None:
        self.values = np.asarray(array)


def _stored(value: object) -> Any:
    return jax.tree.map(lambda leaf: _JaxArray(leaf) if isinstance(leaf, jax.Array) else leaf, value, is_leaf=_is_ours)


def _restored(kind: type, fields: dict[str, Any]) -> Any:
    def loaded(leaf: object) -> Any:
        if not isinstance(leaf, _JaxArray):
            return leaf
        if jax.enable_x64.value:
            return jax.device_put(leaf.values)
        return leaf.values

    restored: Any = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(restored, name, jax.tree.map(loaded, value, is_leaf=_is_ours))
    return restored


def _is_ours(node: object) -> bool:
    return isinstance(node, Pytree)
