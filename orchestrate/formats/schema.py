"""Derives the JSON Schema of a workflow file from the definitions' models.

The schema is for editors. It accepts everything that `validate` accepts, but `validate` checks far
more.
"""

from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator

from orchestrate.formats.checking.documents import NO_TASK_HAS, ONLY_A_TASK_HAS
from orchestrate.formats.checking.keys import LISTS, PARTS, SETTINGS, SHORT_PARTS, fields_by_key
from orchestrate.model.catalog import StoredWorkflow
from orchestrate.model.choices import DependencyType
from orchestrate.model.fields import OneOrMany
from orchestrate.model.kinds import TARGET, TASK, Kind

Schema = dict[str, Any]

# Text keeps its spelling, so what YAML takes for a number or a boolean is text as well.
_TEXT: Schema = {"type": ["string", "number", "boolean"]}
_NUMERALS = r"^\s*[-+]?[0-9_.]+([eE][-+]?[0-9]+)?\s*$"
_NUMBER: Schema = {"type": ["number", "string"], "pattern": _NUMERALS}
_BOOLEAN_WORDS = ("true", "false", "yes", "no", "on", "off", "y", "n", "t", "f", "0", "1")
_MAY_BE_ONE_WORD = [PARTS[key].model for key in SHORT_PARTS]
_REFERENCE: Schema = {"$ref": "#/$defs/reference"}


def file_schema() -> Schema:
    lists = {
        key: {"type": "array", "items": {"$ref": f"#/$defs/{kind.noun}"}}
        for key, kind in LISTS.items()
    }
    file_forms = {"start": _REFERENCE, "files": _one_or_many(_TEXT)}
    settings = {key: file_forms.get(key) or _field(StoredWorkflow, key) for key in SETTINGS}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Orchestrate workflow",
        # A file is either one bare task or a workflow.
        "if": {
            "anyOf": [{"required": [key]} for key in ONLY_A_TASK_HAS],
            "not": {"anyOf": [{"required": [key]} for key in NO_TASK_HAS]},
        },
        "then": {"$ref": f"#/$defs/{TASK.noun}"},
        "else": _object(settings | lists),
        "$defs": {kind.noun: _definition(kind) for kind in LISTS.values()}
        | {
            "reference": _reference({}),
            "dependency": _reference({"type": _schema_of(DependencyType)}),
        },
    }


def _definition(kind: Kind) -> Schema:
    def key_schema(key: str) -> Schema:
        if key == "depends_on":
            return _one_or_many({"$ref": "#/$defs/dependency"})
        if key == "children":
            return _one_or_many(_REFERENCE)
        if key == "prompt_file":
            return _TEXT
        if key in (*kind.references, *kind.shorthands) or kind.refers.get(key) == TARGET:
            return _REFERENCE
        return _field(kind.model, key)

    fields = kind.model.model_fields
    required = [name for name, field in fields.items() if field.is_required() and name != "id"]
    schema = _object({key: key_schema(key) for key in kind.keys})
    return schema | ({"required": required} if required else {})


def _reference(extra_keys: Schema) -> Schema:
    keys = {"child_id": _TEXT, "id": _TEXT, "kind": _choice(["task", "group"])}
    return {"anyOf": [_TEXT, _object(keys | extra_keys)]}


def _field(model: type[BaseModel], key: str) -> Schema:
    field = fields_by_key(model)[key]
    schema = _annotated(field.annotation, field.metadata)
    if isinstance(field.default, str | int | float):
        schema = schema | {"default": field.default}
    return schema | ({"description": field.description} if field.description else {})


def _annotated(annotation: Any, metadata: Any) -> Schema:
    schema = _schema_of(annotation)
    if OneOrMany in metadata:
        return _one_or_many(schema["items"])
    # A field with its own parser also accepts text, such as 5s, 512MiB or high.
    if any(isinstance(each, BeforeValidator) for each in metadata):
        return {"anyOf": [schema, _TEXT]}
    return schema


def _schema_of(annotation: Any) -> Schema:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _annotated(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        choices = [_schema_of(each) for each in arguments if each is not NoneType]
        return choices[0] if len(choices) == 1 else {"anyOf": choices}
    if origin is Literal:
        return _choice(list(arguments))
    if origin in (tuple, list):
        return {"type": "array", "items": _schema_of(arguments[0])}
    if origin is dict:
        return {"type": "object", "additionalProperties": _or_null(_schema_of(arguments[1]))}
    return {} if annotation is Any else _class_schema(annotation)


def _class_schema(class_: type) -> Schema:
    if issubclass(class_, Enum):
        return _choice([member.value for member in class_])
    if issubclass(class_, BaseModel):
        schema = _object({key: _field(class_, key) for key in fields_by_key(class_)})
        # A schedule may be one text: immediate, a cron line or a time. So may the short parts.
        is_short = "cron" in class_.model_fields or class_ in _MAY_BE_ONE_WORD
        return {"anyOf": [schema, {"type": "string"}]} if is_short else schema
    if class_ is bool:
        return {"anyOf": [{"type": "boolean"}, {"enum": [0, 1]}, _in_any_case(_BOOLEAN_WORDS)]}
    return _NUMBER if class_ in (int, float) else _TEXT


def _choice(values: list[str]) -> Schema:
    """Accept one of `values` in any case. The `enum` alternative is what editors offer."""
    return {"anyOf": [{"enum": values}, _in_any_case(values)]}


def _in_any_case(values: Any) -> Schema:
    def pattern(value: str) -> str:
        return "".join(f"[{at.upper()}{at.lower()}]" if at.isalpha() else f"[{at}]" for at in value)

    return {"type": "string", "pattern": f"^({'|'.join(map(pattern, values))})$"}


def _one_or_many(schema: Schema) -> Schema:
    return {"anyOf": [{"type": "array", "items": schema}, schema]}


def _object(properties: Schema) -> Schema:
    return {
        "type": "object",
        "properties": {key: _or_null(schema) for key, schema in properties.items()},
        "additionalProperties": False,
    }


def _or_null(schema: Schema) -> Schema:
    """Also accept null, because a key with no value counts as absent."""
    annotations: Schema = {key: schema[key] for key in ("default", "description") if key in schema}
    rest = {key: value for key, value in schema.items() if key not in annotations}
    choices = rest["anyOf"] if set(rest) == {"anyOf"} else [rest]
    return {"anyOf": [*choices, {"type": "null"}], **annotations}
