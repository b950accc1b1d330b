"""A simulated run whose steps fail on request, and which tells what has run."""

from collections import Counter
from contextlib import contextmanager

from orchestrate.engine.control import run_commands
from orchestrate.engine.queries import runs
from orchestrate.store.runs import unfinished
from tests.simulation.world import Once, exited, new_world


def task(id_, **fields):
    return {"id": id_, "command": "x", "retry": {"attempts": 1}, **fields}


def foreach(template, mode, **fields):
    return {
        "id": "each", "foreach_items": ["a", "b", "c"], "foreach_mode": mode,
        "foreach_template_task_id": template, **fields,
    }  # fmt: skip


class Scene:
    """Steps fail while their names are in `broken`. A name is the task, and the item's index."""

    def __init__(self, broken):
        self.broken, self.ran = set(broken), Counter()

    def play(self, _run, step):
        name = step.task + ("" if step.index is None else str(step.index))
        self.ran[name] += 1
        return exited(name in self.broken, f"{name}#{self.ran[name]}")

    def settle(self):
        """What has run since the last call, and how the run stands."""
        before = self.ran.copy()
        self.world.settle()
        assert self.world.errors == []
        self.view = runs.view_run(self.run)
        return " ".join(sorted((self.ran - before).elements())), self.view.state

    def retry(self, **options):
        self.broken.clear()
        run_commands.retry(self.run, "test", **options)
        return self.settle()


@contextmanager
def staged(document, broken="", *, delivery=Once, seed=0):
    scene = Scene(broken.split())
    with new_world(scene.play, delivery=delivery, seed=seed) as scene.world:
        scene.run = scene.world.start(document)
        yield scene
        assert scene.world.interpreter.running == 0
        assert list(unfinished(scene.world.table)) == []
