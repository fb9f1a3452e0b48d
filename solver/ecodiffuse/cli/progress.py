"""A bar on a terminal, and plain lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TYPE_CHECKING

from ecodiffuse.studies.watcher import Watcher

if TYPE_CHECKING:
    from rich.progress import Progress


class ProgressLog(Watcher):
    """A line for each tenth of the way, and at least one a minute."""

    def __init__(self) -> None:
        self.start, self.last, self.tenths = perf_counter(), perf_counter(), 0

    def say(self, activity: str) -> None:
        self.last = perf_counter()
        print(f"[{self.last - self.start:6.1f} s] {activity}", flush=True)

    def advance(self, done: float, at: str) -> None:
        if int(10 * done) > self.tenths or perf_counter() > self.last + 60:
            self.tenths = int(10 * done)
            self.say(f"{done:4.0%}  {at}")


class ProgressBar(Watcher):
    def __init__(self, display: "Progress") -> None:
        self.display, self.task = display, display.add_task("", total=1)

    def say(self, activity: str) -> None:
        self.display.update(self.task, description=activity)

    def advance(self, done: float, at: str) -> None:
        self.display.update(self.task, completed=min(done, 0.999), description=at)


@contextmanager
def progress() -> Iterator[Watcher]:
    if not sys.stdout.isatty():
        yield ProgressLog()
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, transient=True) as display:
        yield ProgressBar(display)
