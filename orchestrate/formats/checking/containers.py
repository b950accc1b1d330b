"""Validates `container` fields, which hold either a container's id or an image reference."""

from collections.abc import Collection, Mapping

from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.parsing.nodes import quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.model.catalog import Catalog
from orchestrate.model.fields import can_only_be_an_image, image_reference
from orchestrate.model.kinds import CONTAINER
from orchestrate.rules.validation.images import without_default_tag


def check_containers(
    users: list[Draft], own: Mapping[str, Draft], catalog: Catalog, report: Report
) -> None:
    """Report each `container` that is not declared in the file, stored, or an image reference."""
    others = [at for at in users if "container" in at.values and at.values["container"] not in own]
    if not others:
        return
    defined = dict.fromkeys((*own, *catalog.entries(CONTAINER)))
    images = [draft.values.get("image") for draft in own.values()]
    images += [entry.definition.image for entry in catalog.entries(CONTAINER).values()]
    remedies = dict.fromkeys((*defined, *map(without_default_tag, filter(None, images))), "")
    for user in others:
        if (name := user.values["container"]) not in remedies:
            remedies[name] = _remedy_unless_image(name, defined, report)
        if remedies[name] and not report.partial:
            message = f"{user.label}: container {quoted(name)} is not defined.{remedies[name]}"
            report.problem(user.place("container"), message)


def _remedy_unless_image(name: str, defined: Collection[str], report: Report) -> str:
    """Return the remedy for an undefined name, or "" if the name can be taken as an image."""
    if not can_only_be_an_image(name) and (hint := report.suggest(name, defined)):
        return f"{hint} If it is an image, add its tag, such as ':latest'."
    try:
        image_reference(name)
    except ValueError as error:
        return f" Define it under 'containers', or {error}."
    return ""
