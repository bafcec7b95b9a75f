"""From the bytes of a text file to text."""

import codecs
import re

from rmst_jax.errors import InputError
from rmst_jax.io.wording import option, quoted

# UTF-32's mark begins like UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_UTF8_ACCENTED_LETTER = re.compile(rb"\xc3[\x80-\xbf]")


def decode(content: bytes, name: str, encoding: str | None, warnings: list[str]) -> str:
    """The text, with "\\n" ending its lines."""
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{quoted(known)} is not an encoding. Give one such as {option(encoding='cp1252')}.") from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{name} is not valid {quoted(known)} text, at byte {getattr(error, 'start', 0):,}. It may be cut off "
                f"or in another encoding. Save it as UTF-8, or give the encoding, as in {option(encoding='cp1252')}."
            ) from None
        text = content.decode("latin-1") if b"\0" in content else _decode_code_page(content, name, warnings)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name} has a NUL byte at line {line}, so it is damaged, or is neither text nor an Excel, Parquet, SAS, "
            "Stata, SPSS or R file. Save it again as CSV."
        )
    # Old Windows programs end a file with Ctrl-Z, and some write a carriage return twice.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters have a zero in every other byte of UTF-16."""
    even, odd = content[0:4000:2], content[1:4000:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.3 * len(high) and low.count(0) < 0.05 * len(low):
            return codec
    return None


def _decode_code_page(content: bytes, name: str, warnings: list[str]) -> str:
    """A wrong guess changes how labels look but no number, so it is made, and reported."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_WINDOWS_CODE_PAGES)]
    # Accents scattered among ASCII letters give a detector too little to go on; they are most often Western European.
    is_western = not re.search(rb"[\x80-\xff]{3}", sample)
    if (is_western and _UTF8_ACCENTED_LETTER.search(sample)) or _is_mostly_utf8(sample):
        text = content.decode("utf-8", errors="replace")
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name} is partly UTF-8, but line {line} is not, so one label could be read as two. Correct that line "
            f"and save the file as UTF-8, or give its encoding, as in {option(encoding='cp1252')}."
        )
    for codec in [*(["cp1252"] if is_western else []), *guesses, "cp1252"]:
        try:
            text = content.decode(codec)
        except UnicodeError:
            continue
        warnings.append(guessed_encoding(name, codec))
        return text
    raise InputError(f"{name} is in an unknown encoding. Save it as UTF-8, or give {option(encoding='NAME')}.")


def guessed_encoding(name: str, codec: str) -> str:
    return (
        f"{name} is not UTF-8, and was read as {codec}. "
        f"If labels look wrong, give its encoding, as in {option(encoding='cp1250')}."
    )


def _is_mostly_utf8(sample: bytes) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance."""
    text = sample.decode("utf-8", errors="replace")
    return text.count("\ufffd") < 0.1 * sum(not character.isascii() for character in text)
