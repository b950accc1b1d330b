"""`orchestrate.client` exports every type that it returns, and documents every public name."""

import inspect
import typing

import pytest
from pydantic import BaseModel

from orchestrate import client


def is_ours(value):
    return getattr(value, "__module__", "").startswith("orchestrate.")


def public_functions(cls):
    """Yield the methods and properties that a class has from this project, inherited ones too."""
    for base in filter(is_ours, cls.__mro__):
        for name, member in dict(vars(base)).items():  # pydantic adds to it on first use
            function = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if inspect.isfunction(function) and is_ours(function) and not name.startswith("_"):
                yield function


def types_in(annotation):
    if inspect.isclass(annotation) and is_ours(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from types_in(argument)


@pytest.mark.parametrize("name", client.__all__)
def test_the_types_that_an_exported_class_gives_are_exported_too(name):
    cls = getattr(client, name)
    annotations = [typing.get_type_hints(at)["return"] for at in public_functions(cls)]
    if issubclass(cls, BaseModel):
        annotations += [field.annotation for field in cls.model_fields.values()]
    given = {kind for annotation in annotations for kind in types_in(annotation)}
    assert given - {getattr(client, exported) for exported in client.__all__} == set()


def test_every_public_name_has_a_docstring():
    classes = [getattr(client, name) for name in client.__all__]
    public = [*classes, *(function for cls in classes for function in public_functions(cls))]
    assert {f"{at.__module__}.{at.__qualname__}" for at in public if not at.__doc__} == set()
