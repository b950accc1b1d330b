"""Keep one failure in background work from stopping the rest of that work."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)


@contextmanager
def logging_failure(message: str, *arguments: object) -> Iterator[None]:
    """Log an error of the block with its traceback, and carry on after the block.

    A traceback has no variables, so it shows no secret.
    """
    try:
        yield
    except Exception as error:
        logger.warning(f"{message}: %s", *arguments, error, exc_info=True)


def do_all(duties: Iterable[Callable[[], object]]) -> None:
    """Call every duty, even after one has failed. Then raise the first error, and log any other."""
    first: Exception | None = None
    for duty in duties:
        try:
            duty()
        except Exception as error:
            if first:
                logger.warning("Another duty failed too: %s", error, exc_info=True)
            first = first or error
    if first:
        raise first
