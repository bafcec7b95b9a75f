"""What to say when a reader's library is absent or gives up, or a file holds several tables."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType

from rmst_jax.errors import InputError
from rmst_jax.wording import listed, option, printable, quoted

# For the suffix of each format that is not read: its name, and how its program saves a CSV file.
_OTHER_FORMATS = {
    ".arff": ("a Weka ARFF", "In Weka's Explorer, choose Save and then CSV"),
    ".omv": ("a jamovi", "In jamovi, choose Export and then CSV"),
    ".jasp": ("a JASP", "In JASP, choose Export Data and then CSV"),
    ".jmp": ("a JMP", "In JMP, choose Export and then CSV"),
    **dict.fromkeys((".prism", ".pzf", ".pzfx"), ("a GraphPad Prism", "In Prism, export the data table as CSV")),
    **dict.fromkeys((".mpx", ".mwx", ".mtw"), ("a Minitab", "In Minitab, save the worksheet as CSV")),
}


def refuse_other_format(suffix: str, name: str) -> None:
    if suffix in _OTHER_FORMATS:
        kind, advice = _OTHER_FORMATS[suffix]
        raise InputError(f"{name} is {kind} file, which is not read. {advice}, and give that file.")


class SeveralTables(InputError):
    """A workbook, an archive or an R file holds several tables, and none was chosen."""

    def __init__(self, name: str, noun: str, titles: Sequence[str], example: str) -> None:
        self.problem = f"{name} has several {noun}s: {listed(titles, 20)}."
        super().__init__(f"{self.problem} Choose one, as in {option(sheet=example)}.")

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def chosen_table(titles: Sequence[str], wanted: str | None, name: str, noun: str) -> str:
    """Return the title that `sheet` means, by name or by number, or else the only one."""
    if not titles:
        raise InputError(f"{name} holds no {noun}. Save the table to analyse in it.")
    if wanted is None:
        if len(titles) > 1:
            raise SeveralTables(name, noun, titles, titles[0])
        return titles[0]
    alike = [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
    if alike:
        return wanted if wanted in alike else alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"There is no {noun} {quoted(wanted)}. The {noun}s, numbered from 1, are {listed(titles, 20)}.")


def import_reader(package: str, extra: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(package.replace("-", "_"))
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs {package}. Install it with `pip install {package}`, "
            f"or with `pip install '.[{extra}]'` in a checkout of rmst-jax."
        ) from None


@contextmanager
def reporting_damage(name: str, kind: str, advice: str = "") -> Iterator[None]:
    """Turn any error of a reader into an InputError: on a damaged file they raise errors of many types."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a reader written in Rust may panic, which is no Exception
        raise InputError(
            f"{name} cannot be read as {kind} data ({printable(str(error)[:200])}). "
            f"It may be cut off, damaged or protected by a password; save or copy it again.{advice}"
        ) from error
