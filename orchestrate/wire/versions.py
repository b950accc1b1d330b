"""Reads a version from what a program prints, and compares it with the one that is wanted."""

from __future__ import annotations

import re

_DOTTED = re.compile(r"(?<![\d.])\d+(?:\.\d+)+(?:[-+_]?[A-Za-z0-9]+(?:\.\d+)*)*")
_NUMBER = re.compile(r"(?<![A-Za-uw-z\d])\d+")


def accepts(wanted: str, found: str) -> bool:
    """3.11 accepts 3.11.7, and not 3.110."""
    wanted, found = (re.sub(r"^v(?=\d)", "", text) for text in (wanted, found))
    return found.startswith(wanted) and not found[len(wanted) :][:1].isdigit()


def version_in(output: str) -> str:
    """The first, since pip, for one, goes on to name its Python's. Else the first line."""
    found = _DOTTED.search(output) or _NUMBER.search(output)
    return found[0] if found else output.strip().partition("\n")[0]
