"""The command `rmst-jax`. Nothing heavy is imported until the arguments have been checked."""

import os
import sys
from collections.abc import Sequence

from rmst_jax.cli.arguments import parse
from rmst_jax.cli.console import tell
from rmst_jax.cli.run import run_command
from rmst_jax.errors import InputError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if "numpy" not in sys.modules:  # its matrices are small, and BLAS's idle threads would spin on the cores
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        run_command(parse(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        tell(f"rmst-jax: error: {error}")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        _discard_output()
        return 141
    except OSError as error:
        tell(f"rmst-jax: error: {error}")
        _discard_output()
        return 1
    except MemoryError:
        tell("rmst-jax: error: There is not enough memory. Try fewer groups, horizons or draws.")
        return 1
    return 0


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    if sys.__stdout__ is not None and sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())
