"""Watchers that keep what a study finds: in memory, or on disk as it goes."""

from collections.abc import Mapping, Sequence
from time import perf_counter

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.design import Design
from ecodiffuse.results import vtk
from ecodiffuse.results.archive import Archive
from ecodiffuse.results.checkpoints import Checkpoints
from ecodiffuse.results.designs import StoredDesigns, folder_name
from ecodiffuse.results.fields import Fields, KeptFields, StoredFields, snapshot
from ecodiffuse.results.summary import collection_name
from ecodiffuse.studies.watcher import Row, Watcher, position
from ecodiffuse.timing import stage

CHECKPOINT_SECONDS = 30
"""The longest time between checkpoints, unless writing one is itself slow."""
_FLUSH_PAUSE = 10
"""The table is rewritten only after this many times the time that it last took, so that it costs a tenth."""
_CHECKPOINT_PAUSE = 20
"""The same for checkpoints, which then cost at most a twentieth of the run."""


class Keeper(Watcher):
    """Keeps the fields in memory, and passes the progress on."""

    def __init__(self, progress: Watcher, *, fields: bool) -> None:
        self.progress, self.wants_fields, self._kept = progress, fields, KeptFields()
        self.designs: dict[int, Design] | StoredDesigns = {}

    def say(self, activity: str) -> None:
        self.progress.say(activity)

    def advance(self, done: float, at: str) -> None:
        self.progress.advance(done, at)

    def record(self, rows: Sequence[Row], view: View | None, fields: Mapping[str, Floats]) -> None:
        if view:
            self._kept.times.append(position(rows[0]))
            self._kept.steps.append((view, fields))

    def keep_design(self, row: int, design: Design) -> None:
        self.designs[row] = design

    def close(self) -> Fields | None:
        return self._kept if self._kept.times else None


class Recorder(Keeper):
    """Writes one member's rows, fields and checkpoints into an archive as the study goes.

    A field is written first, then the collection that lists it, and then the table. So the files of a run
    that is killed never name a field that is missing. `comm` has the ranks that solve this member.
    """

    def __init__(
        self,
        progress: Watcher,
        archive: Archive,
        comm: Communicator,
        member: int | None,
        parameters: Mapping[str, float],
        *,
        fields: bool,
    ) -> None:
        super().__init__(progress, fields=fields)
        self.archive, self.comm = archive, comm
        self.collection = archive.work / collection_name(member)
        self.designs = StoredDesigns(archive.work / folder_name(member))
        self._rows = archive.rows_of(parameters)
        self._steps: list[tuple[float, str]] = []
        if archive.resumed and fields:
            self._steps = self.comm.allgather(
                vtk.read_collection(self.collection) if self.collection.exists() else []
            )[0]
            last_field = max((time for time, _ in self._steps), default=-1.0)
            self._keep(min(last_field, max(map(position, self._rows), default=-1.0)))
        self.rows = list(self._rows)
        self._checkpoints = Checkpoints(archive.work / "checkpoint" / str(member or 0), self.comm)
        self._writer: vtk.PieceWriter | None = None
        self._flush_at = self._may_checkpoint_at = 0.0
        self._must_checkpoint_at = perf_counter() + CHECKPOINT_SECONDS

    def _keep(self, until: float) -> None:
        """Drop an earlier run's rows and fields beyond this D or t."""
        self._rows[:] = [row for row in self._rows if position(row) <= until]
        self._steps = [step for step in self._steps if step[0] <= until]
        self.rows = list(self._rows)

    def say(self, activity: str) -> None:
        if self._rows:
            self._flush()
        super().say(activity)

    @stage("writing results")
    def record(self, rows: Sequence[Row], view: View | None, fields: Mapping[str, Floats]) -> None:
        self.archive.begin()
        if view:
            self.write_field(position(rows[0]), view, snapshot(view, fields).values)
        self._rows += rows
        if self.comm.any(perf_counter() >= self._flush_at):
            self._flush()

    @stage("writing results")
    def keep_design(self, row: int, design: Design) -> None:
        self.archive.begin()
        with self.comm.shared_errors():
            if self.comm.rank == 0:
                super().keep_design(row, design)

    def write_field(self, time: float, view: View, values: Mapping[str, Floats]) -> None:
        comm, stem = self.comm, f"{self.collection.stem}/{len(self._steps):04}"
        names = [f"{stem}-{rank}.vtu" for rank in range(comm.size)] if comm.size > 1 else [f"{stem}.vtu"]
        filled = comm.allgather(len(view.points) > 0)
        with comm.shared_errors():
            if not (self._writer and self._writer.fits(view)):
                self._writer = vtk.PieceWriter(view)
            if filled[comm.rank]:
                self._writer.write(self.archive.work / names[comm.rank], values)
            if comm.size > 1 and comm.rank == 0:
                sources = [name.partition("/")[2] for name, full in zip(names, filled, strict=True) if full]
                vtk.write_pieces(
                    self.archive.work / f"{stem}.pvtu", list(values), sources, on_cells=view.on_cells
                )
        self._steps.append((time, f"{stem}.pvtu" if comm.size > 1 else names[0]))

    @stage("writing results")
    def _flush(self) -> None:
        """Rewrite the collection and the table, and set the earliest time for doing so again."""
        archive, start = self.archive, perf_counter()
        with self.comm.shared_errors():
            if self.comm.rank == 0 and self._steps:
                vtk.write_collection(self.collection, self._steps)
            if self.comm.rank == 0 and self._rows:
                archive.write_rows()
        self._flush_at = (
            perf_counter() + _FLUSH_PAUSE * (perf_counter() - start) if self.comm.rank == 0 else float("inf")
        )

    def close(self) -> Fields | None:
        self._flush()
        return StoredFields(self.collection) if self._steps else None

    def checkpoint_is_due(self) -> bool:
        return self.comm.any(perf_counter() >= self._must_checkpoint_at)

    @stage("writing results")
    def checkpoint(self, t: float, addresses: Floats, state: Floats) -> None:
        if self.comm.any((start := perf_counter()) >= self._may_checkpoint_at):
            self.archive.begin()
            self._flush()
            self._checkpoints.write(t, addresses, state)
            self._may_checkpoint_at = perf_counter() + _CHECKPOINT_PAUSE * (perf_counter() - start)
            self._must_checkpoint_at = max(self._may_checkpoint_at, perf_counter() + CHECKPOINT_SECONDS)

    def restore(self, addresses: Floats, *, drop_later_rows: bool = True) -> tuple[float, Floats] | None:
        found = self._checkpoints.read(addresses) if self.archive.resumed else None
        if drop_later_rows:
            self._keep(found[0] if found else -1.0)
        return found
