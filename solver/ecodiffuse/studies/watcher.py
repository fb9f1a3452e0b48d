"""Storage and progress watch a study from outside."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.space import Space
from ecodiffuse.discrete.view import View

type Row = Mapping[str, Any]
"""A line of sweep.csv or history.csv."""


class Watcher:
    """This one keeps nothing. Every rank makes the same calls."""

    rows: Sequence[Row] = ()
    """Those that an earlier run finished."""
    wants_fields = False

    def say(self, activity: str) -> None: ...

    def advance(self, done: float, at: str) -> None:
        """`done` runs from 0 to 1."""

    def offer(self, row: Row, space: Space, picture: Callable[[], Floats]) -> None:
        """A finished row. Its picture is drawn only if fields are wanted."""
        if self.wants_fields:
            self.record(row, space.view, dict(zip(space.model.law.species, picture(), strict=True)))
        else:
            self.record(row, None, {})

    def record(self, row: Row, view: View | None, fields: Mapping[str, Floats]) -> None: ...

    def checkpoint_is_due(self) -> bool:
        return False

    def checkpoint(self, t: float, addresses: Floats, state: Floats) -> None: ...

    def restore(self, addresses: Floats) -> tuple[float, Floats] | None:
        """The time and state of an earlier run's last checkpoint."""
        return None
