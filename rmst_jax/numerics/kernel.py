"""Two ways to compile: kernels, which a new process can load from disk, and hybrids, which NumPy runs unless traced."""

import contextlib
import functools
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from rmst_jax import source
from rmst_jax.numerics import devices, disk_cache
from rmst_jax.numerics.arrays import is_tracing

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LARGER_THAN_SCRATCH = 2**24  # bytes; glibc takes no notice of a block past 2**25
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # otherwise it uses half of the widest vectors, and draws take twice as long
    "xla_cpu_copy_insertion_use_region_analysis": True,  # a loop then copies less of its state at each turn
}
_FOR_LARGE_KERNELS = {"xla_cpu_use_fusion_emitters": False}
_preparing = threading.RLock()  # a batch's workers must not each compile the same kernel


@functools.lru_cache(maxsize=1024)
def jitted(function: Callable[..., Result], static: tuple[tuple[str, Hashable], ...]) -> Callable[..., Result]:
    return jax.jit(functools.update_wrapper(functools.partial(function, **dict(static)), function))


class Kernel(Generic[Result]):
    """Like `jax.jit`. Positional arguments are pytrees of arrays; keywords are static, and their repr must tell
    them apart."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function = function
        self._executables: dict[Hashable, Callable[..., Result]] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: object, **static: Hashable) -> Result:
        if is_tracing():
            return jitted(self.function, tuple(static.items()))(*arguments)
        if getattr(jax.config, "jax_disable_jit", False):  # a kernel is called thousands of times, and stays compiled
            with jax.disable_jit(False):
                return self(*arguments, **static)
        leaves, tree = jax.tree.flatten(arguments)
        # Python's numbers are weakly typed, and would each need a compilation of their own.
        leaves = [leaf if isinstance(leaf, np.ndarray | jax.Array) else np.asarray(leaf) for leaf in leaves]
        device = devices.current()
        signature = (tree, tuple([(leaf.shape, leaf.dtype) for leaf in leaves]), tuple(static.items()))
        if (signature, device) not in self._executables:
            with _preparing:
                if (signature, device) not in self._executables:
                    self._executables[signature, device] = self._prepare(signature, device)
        return self._executables[signature, device](*devices.moved(leaves, device))

    def options(self, platform: str) -> dict[str, Any]:
        """Return the options for the compiler."""
        return compiler_options(platform)

    def _prepare(self, signature: tuple[Any, ...], device: jax.Device) -> Callable[..., Result]:
        _keep_scratch_memory()
        tree, shapes, static = signature
        name = self.function.__name__.strip("_")
        description = repr((self.function.__module__, signature, device, device.device_kind))
        # The cache knows only the numerical folders. Any other code may change between runs and keep its name.
        is_known = source.is_numerical(self.function.__module__) and _has_only_numerical_types(tree)
        storable = disk_cache.is_enabled() and is_known and " at 0x" not in description
        if storable and (stored := _loaded(disk_cache.read(name, description), device)):
            return stored

        def flat(*leaves: jax.Array) -> Result:
            return self.function(*tree.unflatten(leaves), **dict(static))

        # A program that came out of JAX's own cache cannot be stored again: it loads, and then fails when run.
        # A name of its own keeps it from being found there.
        flat.__name__ = f"{name}_{uuid.uuid4().hex}" if storable else name
        with devices.compiling_for(device):
            sharding = jax.device_put(np.zeros(()), device).sharding
            arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]
            compiled = jax.jit(flat).lower(*arguments).compile(self.options(device.platform))
        if storable and (content := _serialized(compiled)):
            disk_cache.write(name, description, content)
        return compiled


class LargeKernel(Kernel[Result]):
    """One of so many operations that compiling is its main cost. XLA's older code generator halves that time.

    Its code is as quick, except for the float32 functions that draws need.
    """

    def options(self, platform: str) -> dict[str, Any]:
        return compiler_options(platform) | (_known(_FOR_LARGE_KERNELS) if platform == "cpu" else {})


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    return _known(_CPU_OPTIONS) if platform == "cpu" else {}


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that this release of XLA has."""
    known = {}
    for name, value in options.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None).lower().compile({name: value})
            known[name] = value
    return known


def _keep_scratch_memory() -> None:
    """Keep glibc from giving a kernel's scratch memory back after each call.

    Faulting it in again takes up to a third of the time. Once glibc has freed a larger block, it keeps the smaller
    ones: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_LARGER_THAN_SCRATCH, np.uint8)


def _has_only_numerical_types(tree: jax.tree_util.PyTreeDef) -> bool:
    node = tree.node_data()
    is_known = node is None or node[0].__module__ == "builtins" or source.is_numerical(node[0].__module__)
    return is_known and all(map(_has_only_numerical_types, tree.children()))


def _serialized(compiled: jax.stages.Compiled) -> bytes | None:
    try:
        return pickle.dumps(serialize_executable.serialize(compiled))
    except (ValueError, RuntimeError, NotImplementedError, pickle.PicklingError):  # not every backend can
        return None


def _loaded(content: bytes | None, device: jax.Device) -> Callable[..., Any] | None:
    if content is None:
        return None
    try:
        code, takes, gives = pickle.loads(content)
        return serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
    except Exception:  # whatever is wrong with an entry, compiling replaces it
        return None


def hybrid(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Positional arguments are pytrees of arrays, and keywords are static. The function is written with `namespace`.

    Concrete arrays come to the host from any device, so that no size compiles anything. Its kernels run on theirs.
    """

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Result:
        if is_tracing():
            return jitted(function, tuple(static.items()))(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        # NumPy would warn of overflow in a branch that `where` then discards. Results are checked instead.
        with devices.of(leaves), np.errstate(all="ignore"):
            if not all(type(leaf) is np.ndarray for leaf in leaves):
                arguments = jax.tree.unflatten(tree, map(np.asarray, leaves))
            return function(*arguments, **static)

    return call
