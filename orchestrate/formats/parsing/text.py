"""Reads a text file in any Unicode encoding, with any line endings."""

import codecs
import os
import re
from pathlib import Path

from orchestrate.formats.parsing.report import Unreadable
from orchestrate.model import limits

SURROGATE = re.compile("[\ud800-\udfff]")
# The no-break space, and the other characters that look like a space or like nothing.
ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u205f\u2060\u3000]")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def printable(name: object) -> str:
    """Return a file name as text, replacing the surrogates that stand for undecodable bytes."""
    return SURROGATE.sub("\ufffd", str(name))


def expand_home(name: str) -> Path:
    """Expand `~` and `~/…`. Any other leading tilde is part of the file's name."""
    if name.partition("/")[0] == "~":
        name = os.path.expanduser(name)  # noqa: PTH111 - pathlib raises where there is no home
    return Path(name)


def read_text(path: Path, limit: int, remedy_if_large: str) -> str:
    """Return the file's text with LF line endings, or raise `Unreadable`.

    `limit` applies to the text as UTF-8, so the file's encoding does not matter.
    """
    # At worst, one byte of the result takes eight in the file: a CRLF in UTF-32.
    max_file_bytes = 8 * limit + 4
    try:
        with path.open("rb") as file:
            data = file.read(max_file_bytes + 1)
    except FileNotFoundError:
        raise Unreadable("the file does not exist. Check the path.") from None
    except IsADirectoryError:
        raise Unreadable("this is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a valid path"
        raise Unreadable(
            f"the file cannot be read ({cause}). Check its path and permissions."
        ) from None
    if len(data) <= max_file_bytes:
        text = _decode(data)
        if len(text.encode()) <= limit:
            return text
    raise Unreadable(f"the file is over the limit of {limit // limits.MIB} MiB. {remedy_if_large}")


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    try:
        return _with_lf(data.decode(encoding).removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        line = _with_lf(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise Unreadable(
            f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}. "
            "Save the file with the encoding UTF-8.",
            line,
        ) from None


def _with_lf(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of ASCII characters give a wide encoding away.
    sample = data[:400]
    zeros = [2 * sample[lane::4].count(0) > len(sample[lane::4]) for lane in range(4)]
    match zeros:
        case [False, _, True, True]:
            return "utf-32-le"
        case [True, True, _, False]:
            return "utf-32-be"
        case [False, True, False, _]:
            return "utf-16-le"
        case [True, False, _, False]:
            return "utf-16-be"
    return "utf-8"
