"""News of a slow step deep in the numerics, for whoever shows the progress of the run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def announcing_to(listener: Callable[[str], None]) -> Iterator[None]:
    """The listener must not communicate, since a rank may announce something on its own."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(activity: str) -> None:
    if listener := _listener.get():
        listener(activity)
