"""Reads a version from what a program prints, and compares it with the one that is wanted."""

from __future__ import annotations

import re

OTHER_NAMES = {"python": ("python3",), "pip": ("pip3", "python3 -m pip")}
"""By a tool's name, the commands that meet it on a system that has no program of that name."""

_DOTTED = re.compile(r"(?<![\d.])\d+(?:\.\d+)+(?:[-+_]?[A-Za-z0-9]+(?:\.\d+)*)*")
_NUMBER = re.compile(r"(?<![A-Za-uw-z\d])\d+")


def accepts(wanted: str, found: str) -> bool:
    """Return whether `found` matches the version `wanted`: 3.11 accepts 3.11.7, but not 3.110."""
    wanted, found = (re.sub(r"^v(?=\d)", "", text) for text in (wanted, found))
    return found.startswith(wanted) and not found[len(wanted) :][:1].isdigit()


def version_in(output: str) -> str:
    """Return the first version in `output`, or its first line if it has none.

    The first one counts because some tools, such as pip, go on to print their Python's version.
    """
    match = _DOTTED.search(output) or _NUMBER.search(output)
    return match[0] if match else output.strip().partition("\n")[0]
