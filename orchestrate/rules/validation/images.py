"""Which defined container a `container` field means when it holds an image reference."""

import hashlib
from collections.abc import Collection, Iterable, Iterator

from orchestrate.model.definitions import Container, Workflow
from orchestrate.model.fields import slug
from orchestrate.model.kinds import AGENT, TASK
from orchestrate.rules.assignment.containers import placements
from orchestrate.rules.validation.faults import Fault

_MOST_NAMED = 10


def id_for_image(image: str) -> str:
    """Return the id of the container that stands for a bare image reference."""
    # The digest keeps a:b apart from a/b, and gives an image the same id in every workflow.
    return f"{slug(image)}-{hashlib.sha256(image.encode()).hexdigest()[:8]}"


def is_bare(container: Container) -> bool:
    """Return whether the container only stands for an image reference, and nobody defined it."""
    return container.id.rstrip("_") == id_for_image(container.image or "")


def without_default_tag(image: str) -> str:
    return image.removesuffix(":latest")


def with_image(image: str, containers: Iterable[Container]) -> list[Container]:
    """Return the defined containers that have this image. No tag is the same as `latest`."""
    wanted = without_default_tag(image)
    return [
        container
        for container in containers
        if without_default_tag(container.image or "") == wanted and not is_bare(container)
    ]


def ambiguous_images(workflow: Workflow, agents: Collection[str] = ()) -> Iterator[Fault]:
    """Yield a fault for each task or agent that names an image which several containers have.

    `workflow` comes from `with_used_definitions`, which leaves such an image bare. An agent counts
    only if a task may run in its container, or if its id is in `agents`.
    """
    rivals = {
        container.id: (container.image, found)
        for container in filter(is_bare, workflow.containers)
        if len(found := with_image(container.image or "", workflow.containers)) > 1
    }
    if not rivals:
        return
    placed = placements(workflow, (task for task in workflow.tasks if not task.container))
    used = {*agents, *(agent.id for _, agent, _ in placed)}
    users = [(TASK, at.id, "container", at.container) for at in workflow.tasks]
    users += [(TASK, at.id, "verify", at.verify.container) for at in workflow.tasks if at.verify]
    users += [(AGENT, at.id, "container", at.container) for at in workflow.agents if at.id in used]
    for kind, id_, field, container_id in users:
        if container_id in rivals:
            image, found = rivals[container_id]
            names = ", ".join(sorted(f"'{at.id}'" for at in found)[:_MOST_NAMED])
            message = (
                f"{kind.noun} '{id_}': {len(found):,} containers have the image '{image}': "
                f"{names}. Name the one that you mean by its id."
            )
            yield Fault(id_, field, message, kind.space)
