"""Where the time went. Each second counts for the innermost stage that was open."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.calls: Counter[str] = Counter()
        self._open = ["everything else"]
        self._since = perf_counter()

    def lap(self) -> None:
        now, name = perf_counter(), self._open[-1]
        self.seconds[name] = self.seconds.get(name, 0.0) + now - self._since
        self._since = now


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    token = _running.set(watch := Stopwatch())
    try:
        yield watch
    finally:
        watch.lap()
        _running.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Marks a block, or decorates a function."""
    if (watch := _running.get()) is None:
        yield
        return
    watch.lap()
    watch._open.append(name)
    watch.calls[name] += 1
    try:
        yield
    finally:
        watch.lap()
        watch._open.pop()
