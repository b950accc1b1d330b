"""Make the ids of runs, keys, steps and scopes."""

import hashlib
import re
import secrets
from datetime import datetime

from orchestrate.model.records import Step

_DIGITS = "0123456789abcdefghjkmnpqrstvwxyz"


def new_id(now: datetime) -> str:
    """Return a new id: the time to the millisecond, so that ids sort by age, and 30 random bits."""
    return id_prefix(now) + _base32(secrets.randbits(30), 6)


def id_prefix(at: datetime) -> str:
    """Return the start of every id made at this time. Older ids sort before it."""
    return _base32(int(at.timestamp() * 1000), 9)


def step_id_for(scope: str, task: str, turn: int) -> str:
    """Derive a step's id, which is safe in names and URLs.

    Every caller derives the same id, so a step is created only once.
    """
    digest = hashlib.sha256(f"{scope}/{task}/{turn}".encode()).hexdigest()
    return f"{re.sub('[^A-Za-z0-9_-]', '_', task[:32])}-{digest[:16]}"


def item_scope(foreach: Step, index: int) -> str:
    """Return the id of the scope that holds the steps of one item of a foreach."""
    return f"{foreach.id}_{index}" + (f"_{foreach.edition}" if foreach.edition else "")


def _base32(number: int, digits: int) -> str:
    return "".join(_DIGITS[number >> 5 * place & 31] for place in reversed(range(digits)))
