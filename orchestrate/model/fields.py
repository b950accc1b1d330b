"""The value types of a workflow file, and how each may be written."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, StrictBool

from orchestrate.model import limits


class Choice(StrEnum):
    """An enumeration that is read in any letter case."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        wanted = str(value).strip().casefold()
        return next((member for member in cls if member.casefold() == wanted), None)


def identifier(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,127}", text):
        raise ValueError(
            "use up to 128 letters, digits, '_', '-' and '.', starting with a letter or a digit"
        )
    return text


def slug(name: str) -> str:
    """Turn a name into an id of lower-case words joined by hyphens."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name[:1000]).lower())
    return "-".join(words)[:100].rstrip("-")


_SECONDS_PER = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_AMOUNT = r"(\d+(?:\.\d+)?|\.\d+)\s*(ms|s|m|h|d)\s*"
_LONGEST_DURATION = 365 * 86400


def seconds(value: Any) -> float:
    """Parse a duration such as 90, "250ms" or "1h 30m" into seconds."""
    text = str(value).strip().lower()
    if re.fullmatch(f"(?:{_AMOUNT})+", text):
        amount = sum(float(n) * _SECONDS_PER[unit] for n, unit in re.findall(_AMOUNT, text))
    else:
        try:
            amount = float(text)
        except ValueError:
            amount = math.nan
    if not 0 <= amount <= _LONGEST_DURATION:
        raise ValueError("write seconds, or a duration such as 250ms, 5s, 2m or 1h, up to a year")
    return amount


def _deadline(value: Any) -> float | datetime:
    with suppress(ValueError):
        return seconds(value)
    with suppress(ValueError):
        if (moment := datetime.fromisoformat(str(value))).tzinfo:
            return moment
    raise ValueError("write a duration such as 2h, or a time with its zone: 2027-01-05T09:00:00Z")


_MEBIBYTES_PER = {"k": 1 / 1024, "m": 1, "g": 1024, "t": 1024 * 1024}


def _mebibytes(value: Any) -> int:
    """Parse a size into MiB. Units are powers of two, with or without the `i`, as for Docker."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(?:([kmgt])i?b?)?", str(value).strip().lower())
    if not match or not 1 <= (size := float(match[1]) * _MEBIBYTES_PER[match[2] or "m"]) < 2**30:
        raise ValueError("write a size such as 512MiB or 2GiB; a bare number means MiB")
    return math.ceil(size)


def dollars(value: Any) -> Decimal:
    """Parse an amount of dollars, with or without a leading `$`."""
    if not re.fullmatch(
        r"\d{1,12}(\.\d{1,12})?|\.\d{1,12}", text := str(value).strip().removeprefix("$")
    ):
        raise ValueError("write an amount of dollars, such as 5 or 0.25")
    return Decimal(text)


def _cores(value: Any) -> float:
    match = re.fullmatch(r"(\d{0,6}\.?\d{1,6})(m?)", str(value).strip())
    if not match or not 0 < (cores := float(match[1]) / (1000 if match[2] else 1)) <= 256:
        raise ValueError("write a number of cores, such as 0.5, 2 or 500m")
    return cores


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("remove the NUL character, which no program can be given")
    return text


def _argument_list(value: Any) -> Any:
    if isinstance(value, bool):
        value = str(value).lower()
    program = value[0] if value and isinstance(value, list | tuple) else value
    if not value or (isinstance(program, str) and not program.strip()):
        raise ValueError("write a shell command, or a list of a program and its arguments")
    return value


def _prompt(text: str) -> str:
    if len(text.encode()) > limits.PROMPT_BYTES:
        raise ValueError(
            f"a prompt may have {limits.PROMPT_BYTES // limits.MIB} MiB; "
            "hand over large material with 'files'"
        )
    return text


def _variable_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text):
        raise ValueError("name a variable with letters, digits and '_', and no digit first")
    if text.startswith("ORCHESTRATE_"):
        raise ValueError("names starting with ORCHESTRATE_ are reserved; choose another")
    return text


SECRET_NAME = "[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}"


def secret_name(text: str) -> str:
    if not re.fullmatch(SECRET_NAME, text):
        raise ValueError(
            "name a secret with up to 128 ASCII letters, digits, '_', '-' and '.', "
            "and neither '-' nor '.' first"
        )
    return text


def can_only_be_an_image(name: str) -> bool:
    """Return whether the name has a tag, a registry or a digest, which no id has."""
    return any(mark in name for mark in ":/@")


def _id_or_image(name: str) -> str:
    return image_reference(name) if can_only_be_an_image(name) else identifier(name)


def image_reference(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.:/@+-]{0,511}", text, re.ASCII):
        raise ValueError("write an image reference, such as python:3.13")
    return text


BUILT_IN_TAGS = (
    "DATA_INGESTION",
    "NLP",
    "IMAGE_PROCESSING",
    "DEPLOYMENT",
    "SECURITY",
    "TESTING",
    "DOCUMENTATION",
)


def _tag(text: str) -> str:
    return text.upper() if text.upper() in BUILT_IN_TAGS else identifier(text)


def _word(text: str) -> str:
    if not (0 < len(text := text.strip()) <= 512 and text.isprintable()):
        raise ValueError("write one line of up to 512 characters")
    return text


def _upload(text: str) -> str:
    if not re.fullmatch("[0-9a-f]{64}", text):
        raise ValueError("write the SHA-256 of a git bundle that was sent by POST /uploads")
    return text


def _commit(value: Any) -> Any:
    """Read true and false as such. Any other text, even `no`, is a commit's message."""
    return {"true": True, "false": False}.get(str(value).lower(), value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Id = Annotated[str, AfterValidator(identifier)]
Duration = Annotated[float, BeforeValidator(seconds)]
Deadline = Annotated[float | datetime, BeforeValidator(_deadline), PlainSerializer(str)]
Mebibytes = Annotated[int, BeforeValidator(_mebibytes)]
Money = Annotated[Decimal, BeforeValidator(dollars), PlainSerializer(lambda usd: f"{usd:f}")]
Cores = Annotated[float, BeforeValidator(_cores)]
Argument = Annotated[str, AfterValidator(_without_nul)]
Command = Annotated[Argument | tuple[Argument, ...], BeforeValidator(_argument_list)]
Prompt = Annotated[str, AfterValidator(_prompt)]
VariableName = Annotated[str, AfterValidator(_variable_name)]
SecretName = Annotated[str, AfterValidator(secret_name)]
SecretVariable = Annotated[SecretName, AfterValidator(_variable_name)]
Image = Annotated[str, AfterValidator(image_reference)]
IdOrImage = Annotated[str, AfterValidator(_id_or_image)]
OneOrMany = BeforeValidator(_as_list)
Word = Annotated[str, AfterValidator(_word)]
Words = Annotated[tuple[Word, ...], OneOrMany]
TagNames = Annotated[tuple[Annotated[str, AfterValidator(_tag)], ...], OneOrMany]
BundleDigest = Annotated[str, AfterValidator(_upload)]
CommitMessage = Annotated[StrictBool | Prompt, BeforeValidator(_commit)]
