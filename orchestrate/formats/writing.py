"""Writes data as YAML that reads back unchanged."""

import io
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import DoubleQuotedScalarString, LiteralScalarString


def as_yaml(document: Any) -> str:
    yaml, text = YAML(), io.StringIO()
    yaml.width = 2**30  # folding may change the spaces in a text
    yaml.representer.add_multi_representer(float, _represent_float)
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(_styled(document), text)
    return text.getvalue()


def _represent_float(representer: Any, number: float) -> Any:
    return representer.represent_scalar("tag:yaml.org,2002:float", repr(number))


def _styled(value: Any) -> Any:
    """Return a copy in which multi-line text is a block, or is quoted if a block would alter it.

    Copying also keeps repeated values from being written as aliases.
    """
    if isinstance(value, dict):
        return {str(key): _styled(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_styled(member) for member in value]
    if not isinstance(value, str):
        return value
    lines = value.split("\n")
    if (
        not all(line.isprintable() for line in lines)
        or value[:1].isspace()
        or value.endswith("\n\n")
    ):
        return DoubleQuotedScalarString(value)
    return LiteralScalarString(value) if lines[1:] else str(value)
