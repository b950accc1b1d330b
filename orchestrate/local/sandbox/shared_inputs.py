"""Builds one inputs folder for all the sandboxes that are handed the same artifacts.

Each mounts it read-only. So a foreach's item costs one mount, and not a link for every file.
"""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from orchestrate.local.sandbox.scratch import remove
from orchestrate.runner.files.input_cache import Mounter

LINK = "shared-inputs"  # in an attempt's folder: a symlink to the folder that its sandbox mounts
SPARE_FOLDERS = 2  # that no attempt is using
_CHECK_EVERY_SECONDS = 1.0


@dataclass
class _Folder:
    path: Path
    users: int = 0
    built: bool = False
    building: threading.Lock = field(default_factory=threading.Lock)


class SharedInputs:
    """The shared folders of one process. Any thread may use it."""

    def __init__(self, root: Path) -> None:
        self._paths = (root / str(number) for number in itertools.count())
        self._lock = threading.Lock()
        self._folders: OrderedDict[tuple[str, str], _Folder] = OrderedDict()

    def mounter(self, run: str, attempt: Path, cleanup: ExitStack) -> Mounter:
        """Return the mounter for the attempt whose folder is `attempt`.

        The folder that it mounts is kept until `cleanup` closes. Runs never share one.
        """

        def mount(key: str, build: Callable[[Path], None], check: Callable[[], None]) -> None:
            folder = cleanup.enter_context(self._in_use((run, key)))
            self._remove_spare()
            _build_once(folder, build, check)
            (attempt / LINK).symlink_to(folder.path)

        return mount

    @contextmanager
    def _in_use(self, key: tuple[str, str]) -> Iterator[_Folder]:
        with self._lock:
            folder = self._folders[key] = self._folders.get(key) or _Folder(next(self._paths))
            folder.users += 1
        try:
            yield folder
        finally:
            with self._lock:
                folder.users -= 1
                self._folders.move_to_end(key)

    def _remove_spare(self) -> None:
        with self._lock:
            idle = [key for key, folder in self._folders.items() if not folder.users]
            oldest = idle[: max(len(idle) - SPARE_FOLDERS, 0)]
            paths = [self._folders.pop(key).path for key in oldest]
        for path in paths:
            remove(path)


def _build_once(folder: _Folder, build: Callable[[Path], None], check: Callable[[], None]) -> None:
    while not folder.building.acquire(timeout=_CHECK_EVERY_SECONDS):
        check()
    try:
        if not folder.built:
            remove(folder.path)  # what an attempt that failed or was cancelled left unfinished
            folder.path.mkdir(parents=True)
            build(folder.path)
            folder.built = True
    finally:
        folder.building.release()
