"""A study of a problem, member by member, with its results kept in memory or written as they come."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecodiffuse import machine
from ecodiffuse.announcements import announcing_to
from ecodiffuse.api.problem import Problem
from ecodiffuse.api.results import Evolution, Family, Result, assemble
from ecodiffuse.errors import InputError, SolveError
from ecodiffuse.habitat.network import Network
from ecodiffuse.results import wording
from ecodiffuse.results.archive import Archive
from ecodiffuse.results.loading import read_members
from ecodiffuse.results.recorder import Keeper, Recorder
from ecodiffuse.results.result import Member, Origin
from ecodiffuse.studies.evolve import Evolve, Schedule
from ecodiffuse.studies.findings import Trial
from ecodiffuse.studies.sweep import Sweep
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.versions import versions

LARGE_FAMILY = 64
"""A larger family on at most this many patches is solved side by side, without fields."""
_MOST_SIDE_BY_SIDE, _MOST_MATRIX_ENTRIES = 5000, 500_000
"""Limits on a group of members that are solved side by side, which keep its arrays to a few megabytes."""


@dataclass(frozen=True)
class StudyRunner[M: Result | Evolution]:
    """Runs a sweep on each member of a problem, or a run in time if there is a schedule."""

    kind: type[M]
    """The class of each member: Evolution if there is a schedule, and otherwise Result."""
    problem: Problem
    schedule: Schedule | None = None
    theorems: bool = False
    fields: bool = True
    origin: Origin = field(default_factory=Origin)
    progress: Watcher = field(default_factory=Watcher)

    def run(
        self, directory: Path | None = None, *, resume: bool = False, overwrite: bool = False
    ) -> M | Family[M]:
        """Given a directory, write the rows, fields and checkpoints there as they are computed."""
        problem = self.problem
        if self.schedule and len(problem.rates) > 1:
            raise InputError(
                f"dispersal.D: evolve takes one value, and there are {len(problem.rates)}. "
                "Choose one, as in --set dispersal.D=0.1"
            )
        if self.schedule and problem.accuracy.tolerance:
            raise InputError(
                "accuracy.tolerance: evolve does not refine. Remove it; time.tolerance governs the steps."
            )
        if self.schedule and problem.accuracy.decide:
            raise InputError("accuracy.decide: evolve gives no verdicts, and does not refine. Remove it.")
        origin = replace(self.origin, comm=problem.comm, versions=versions())
        with ExitStack() as stack:
            archive = None
            if directory and not (problem.on_patches and machine.rank()):
                archive = Archive(
                    directory, origin, self.kind._study, problem.listed, resume=resume, overwrite=overwrite
                )
                stack.enter_context(closing(archive))
                if archive.finished and not self.theorems:
                    return assemble(self.kind, read_members(directory))
            members = list(self._side_by_side() if self._is_large_family else self._one_by_one(archive))
            origin = replace(origin, versions=versions())
            result = assemble(self.kind, [replace(member, _origin=origin) for member in members])
            return assemble(self.kind, archive.finish(result)) if archive else result

    @property
    def _is_large_family(self) -> bool:
        problem = self.problem
        small = isinstance(problem.habitat, Network) and len(problem.habitat) <= LARGE_FAMILY < len(
            problem.members
        )
        return small and len(problem.growth.species) == 1 and not (self.schedule or self.theorems)

    def _one_by_one(self, archive: Archive | None) -> Iterator[Member]:
        members = self.problem.members
        for k, parameters in enumerate(members):
            label = wording.label(parameters)
            progress = _ProgressShare(self.progress, k / len(members), 1 / len(members), label)
            keeper = Keeper(progress, fields=self.fields)
            if archive:
                keeper = Recorder(
                    progress, archive, k if parameters else None, parameters, fields=self.fields
                )
            progress.say("preparing the habitat")
            try:
                yield self._member(parameters, keeper)
                self.problem.release()
            except (InputError, SolveError) as error:
                keeper.close()
                raise type(error)(f"{error} (With {label}.)" if label else str(error)) from None

    def _member(self, parameters: Mapping[str, float], keeper: Keeper) -> Member:
        problem = self.problem
        with announcing_to(self.progress.say), problem.discretised(parameters) as discrete:
            if self.schedule:
                history = Evolve(discrete, problem.rates[0], self.schedule, keeper).run()
                return Evolution(**vars(history), parameters=parameters, _fields=keeper.close())
            sweep = Sweep(discrete, problem.rates, problem.accuracy, keeper)
            (curve,) = sweep.run()
            trials: tuple[Trial, ...] = ()
            if self.theorems:
                from ecodiffuse.studies.theorems import try_theorems

                trials = try_theorems(sweep, curve)
            return Result(**vars(curve), theorems=trials, parameters=parameters, _fields=keeper.close())

    def _side_by_side(self) -> Iterator[Member]:
        """Sweep groups of members at once, with an array of values in place of each parameter."""
        problem, members = self.problem, self.problem.members
        assert isinstance(problem.habitat, Network)
        size = max(LARGE_FAMILY, min(_MOST_SIDE_BY_SIDE, _MOST_MATRIX_ENTRIES // len(problem.habitat) ** 2))
        for start in range(0, len(members), size):
            group = members[start : start + size]
            progress = _ProgressShare(self.progress, start / len(members), len(group) / len(members), "")
            columns = {name: np.array([member[name] for member in group]) for name in problem.listed}
            with problem.discretised(columns) as discrete:
                curves = Sweep(discrete, problem.rates, problem.accuracy, progress).run()
            yield from (Result(**vars(curve), parameters=p) for curve, p in zip(curves, group, strict=True))


@dataclass
class _ProgressShare(Watcher):
    """Reports the progress of some members as their share of the whole run's."""

    whole: Watcher
    start: float
    size: float
    label: str

    def say(self, activity: str) -> None:
        if self.size == 1:
            self.whole.say(activity)

    def advance(self, done: float, at: str) -> None:
        self.whole.advance(self.start + self.size * done, ", ".join(filter(None, [self.label, at])))
