"""From the bytes of a text file, in any encoding, to UTF-8."""

import codecs

from rmst_jax.errors import InputError
from rmst_jax.wording import option, quoted

_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# The Thai code page is left out, since a label such as "10 µg" would be taken for Thai.
_WINDOWS_CODE_PAGES = [*(f"cp{number}" for number in range(1250, 1259)), "cp932", "gb18030", "cp949", "cp950"]


def as_utf8(content: bytes, name: str, encoding: str | None, warnings: list[str]) -> bytes:
    """Return the text in UTF-8, with a line feed at the end of every line."""
    import chardet

    if encoding is None:
        candidates = _UNICODE + _WINDOWS_CODE_PAGES
        guess = chardet.detect(content, max_bytes=len(content), include_encodings=candidates, compat_names=False)
        # What chardet takes for binary has no encoding. It is let through to the check for NUL bytes.
        encoding = guess["encoding"] or "latin-1"
        if encoding not in _UNICODE and not content.isascii():
            warnings.append(guessed_encoding(name, encoding))
    try:
        text = content.decode(encoding)
        if encoding not in ("ascii", "utf-8"):
            content = text.encode()
    except LookupError:
        raise InputError(
            f"{quoted(encoding)} is not an encoding. Give one such as {option(encoding='cp1252')}."
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {quoted(encoding)} text, at byte {getattr(error, 'start', 0):,}. It may be cut off "
            f"or in another encoding. Save it as UTF-8, or give the encoding, as in {option(encoding='cp1252')}."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} has a NUL byte at line {line}, so it is damaged, or is neither text nor an Excel, Parquet, SAS, "
            "Stata, SPSS or R file. Save it again as CSV."
        )
    # Old Windows programs end a file with Ctrl-Z, and some write a carriage return twice.
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    for line_end in (b"\r\n", b"\r\n", b"\r"):
        if b"\r" in content:
            content = content.replace(line_end, b"\n")
    if not content.endswith(b"\n"):
        content += b"\n"
    return content


def guessed_encoding(name: str, codec: str) -> str:
    return (
        f"{name} is not UTF-8, and was read as {codec}. "
        f"If labels look wrong, give its encoding, as in {option(encoding='cp1250')}."
    )
