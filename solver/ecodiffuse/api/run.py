"""A study of a problem, member by member, with its results kept in memory or written as they come."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ecodiffuse import machine
from ecodiffuse.announcements import announcing_to
from ecodiffuse.api import combinations
from ecodiffuse.api.agreement import require_agreement
from ecodiffuse.api.problem import Problem
from ecodiffuse.api.results import Evolution, Family, Invasion, Optimization, Result, assemble
from ecodiffuse.api.sharing import count_groups, share_out
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.errors import InputError, SolveError
from ecodiffuse.habitat.network import Network
from ecodiffuse.results import wording
from ecodiffuse.results.archive import Archive
from ecodiffuse.results.loading import read_members
from ecodiffuse.results.recorder import Keeper, Recorder
from ecodiffuse.results.result import Member, Origin
from ecodiffuse.studies.evolve import Evolve, Schedule
from ecodiffuse.studies.findings import Trial
from ecodiffuse.studies.invade import Challenge, Invade
from ecodiffuse.studies.optimize import Optimize
from ecodiffuse.studies.plan import Plan, feasible_designs
from ecodiffuse.studies.sweep import Sweep
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.versions import versions

LARGE_FAMILY = 64
"""A larger family on at most this many patches is solved side by side, without fields."""
_MOST_SIDE_BY_SIDE, _MOST_MATRIX_ENTRIES = 1000, 500_000
"""Limits on a group of members that are solved side by side, which keep its arrays to a few megabytes."""


@dataclass(frozen=True)
class StudyRunner[M: Result | Evolution | Invasion | Optimization]:
    """Runs a sweep on each member, unless a schedule, a challenge or a plan asks for another study."""

    kind: type[M]
    """The class of each member."""
    problem: Problem
    schedule: Schedule | None = None
    challenge: Challenge | None = None
    plan: Plan | None = None
    theorems: bool = False
    fields: bool = True
    growth_rate: bool = False
    sensitivity: str | None = None
    origin: Origin = field(default_factory=Origin)
    progress: Watcher = field(default_factory=Watcher)

    def run(
        self, directory: Path | None = None, *, resume: bool = False, overwrite: bool = False,
        finish: Callable[[M | Family[M]], None] = lambda _: None,
    ) -> M | Family[M]:  # fmt: skip
        """Given a directory, write the rows, fields and checkpoints there as they are computed.

        One rank then calls `finish` with the result, while the directory is still locked.
        """
        problem = self.problem
        inputs = {own.name: getattr(problem, own.name) for own in fields(problem)} | {"D": problem.rates}
        options = {
            "time": self.schedule,
            "invasion": self.challenge,
            "optimize": self.plan,
            "theorems": self.theorems,
            "fields": self.fields,
            "growth_rate": self.growth_rate,
            "sensitivity": self.sensitivity,
        }
        storage = {"directory": directory, "resume": resume, "overwrite": overwrite}
        require_agreement(problem.everyone, inputs | options | storage)
        return self._checked()._run(directory, resume, overwrite, finish)

    def _checked(self) -> Self:
        """With the coefficient that it is to vary, if any."""
        problem = self.problem
        if self.sensitivity is not None and self._is_sweep:
            problem, name = problem.varying(self.sensitivity, "output.sensitivity")
            problem = replace(problem, varied=name)
        if self.schedule:
            combinations.check_evolve(problem)
        combinations.check_outputs(
            problem,
            is_sweep=self._is_sweep,
            growth_rate=self.growth_rate,
            sensitivity=self.sensitivity is not None,
        )
        if self.challenge:
            combinations.check_invade(problem, self.challenge)
        if self.plan:
            problem = problem.varying(self.plan.vary, "optimize.vary")[0]
            combinations.check_optimize(problem, self.plan)
            for member in problem.members[1:]:  # no search must be lost to a later member's bounds
                with _naming(member), problem.discretised(member) as discrete:
                    feasible_designs(discrete, self.plan)
        return replace(self, problem=problem)

    @property
    def _is_sweep(self) -> bool:
        return not (self.schedule or self.challenge or self.plan)

    def _run(
        self, directory: Path | None, resume: bool, overwrite: bool, finish: Callable[[M | Family[M]], None]
    ) -> M | Family[M]:
        problem = self.problem
        everyone, alone = problem.everyone, problem.on_patches and problem.given_comm is None
        # Patches that every process solves by itself are written by the first.
        is_first = machine.leads() if alone else everyone.rank == 0
        origin = replace(
            self.origin, comm=problem.comm, writes=is_first or not problem.on_patches, versions=versions()
        )
        if directory is None or (alone and not is_first):
            return self._result(self._members(None), origin)
        shared = replace(origin, comm=everyone)
        archive = Archive(
            directory, shared, self.kind._study, problem.listed, resume=resume, overwrite=overwrite
        )
        with closing(archive):
            if archive.finished and not self.theorems:
                result = self._result(read_members(directory), origin, stored=True)
            else:
                members = archive.finish(self._result(self._members(archive), origin))
                result = assemble(self.kind, members)
            with everyone.shared_errors():
                if is_first:
                    finish(result)
        return result

    def _result(self, members: Sequence[Member], origin: Origin, *, stored: bool = False) -> M | Family[M]:
        """Members that were stored keep the versions that computed them."""
        origin = replace(origin, versions=members[0]._origin.versions if stored else versions())
        return assemble(self.kind, [replace(member, _origin=origin) for member in members])

    def _members(self, archive: Archive | None) -> list[Member]:
        """Every member, on every rank. Each group of ranks solves some of them."""
        problem, everyone = self.problem, self.problem.everyone
        groups = count_groups(problem, fields_in_memory=self.fields and archive is None)
        if archive and groups > 1:
            archive.begin()
        size = self._batch_size
        batches = [problem.members[start : start + size] for start in range(0, len(problem.members), size)]
        with everyone.split(groups) as (group, comm):
            own = replace(self, problem=replace(problem, given_comm=comm)) if groups > 1 else self
            mine = range(group, len(batches), groups)

            def solve(k: int) -> list[Member]:
                share = mine.index(k) / len(mine), 1 / len(mine)
                if self._is_large_family:
                    return own._side_by_side(batches[k], _ProgressShare(self.progress, *share, ""))
                progress = _ProgressShare(self.progress, *share, wording.label(batches[k][0]))
                return [own._one(k, batches[k][0], progress, archive)]

            return [
                member for batch in share_out(everyone, comm, mine, len(batches), solve) for member in batch
            ]

    @property
    def _batch_size(self) -> int:
        """It does not depend on the number of ranks, so that the results do not."""
        if not self._is_large_family:
            return 1
        assert isinstance(self.problem.habitat, Network)
        return max(
            LARGE_FAMILY, min(_MOST_SIDE_BY_SIDE, _MOST_MATRIX_ENTRIES // len(self.problem.habitat) ** 2)
        )

    @cached_property
    def _is_large_family(self) -> bool:
        problem = self.problem
        small = isinstance(problem.habitat, Network) and len(problem.habitat) <= LARGE_FAMILY < len(
            problem.members
        )
        plain = problem.has_one_species and problem.velocity is None and not problem.boundary
        if not (small and plain and self._is_sweep) or self.theorems or self.growth_rate or self.sensitivity:
            return False
        return not any(mover.emigration for mover in Coefficients(problem.model({})).movers)

    def _one(
        self, k: int, parameters: Mapping[str, float], progress: "_ProgressShare", archive: Archive | None
    ) -> Member:
        keeper = Keeper(progress, fields=self.fields)
        if archive:
            member = k if parameters else None
            keeper = Recorder(progress, archive, self.problem.comm, member, parameters, fields=self.fields)
        progress.say("preparing the habitat")
        try:
            with _naming(parameters):
                found = self._member(parameters, keeper)
        except (InputError, SolveError):
            keeper.close()
            raise
        self.problem.release()
        return found

    def _member(self, parameters: Mapping[str, float], keeper: Keeper) -> Member:
        problem = self.problem
        with announcing_to(self.progress.say), problem.discretised(parameters) as discrete:
            if self.schedule:
                history = Evolve(discrete, problem.rates[0], self.schedule, keeper).run()
                return Evolution(**vars(history), parameters=parameters, _fields=keeper.close())
            if self.challenge:
                table = Invade(discrete, problem.rates, self.challenge, problem.accuracy, keeper).run()
                return Invasion(**vars(table), parameters=parameters, _fields=keeper.close())
            if plan := self.plan:
                name, estimate = problem.varying(plan.vary, "optimize.vary")[1], problem.accuracy.estimate
                found = Optimize(discrete, problem.rates, plan, name, keeper, estimate=estimate).run()
                fields = keeper.close()
                return Optimization(
                    **vars(found), parameters=parameters, _fields=fields, _designs=keeper.designs
                )
            if self.growth_rate and discrete.equation.has_emigration:
                raise InputError(
                    "output.growth_rate: it cannot go with a preference that depends on u. Remove it."
                )
            sweep = Sweep(
                discrete,
                problem.rates,
                problem.accuracy,
                keeper,
                growth_rate=self.growth_rate,
                sensitivity=self.sensitivity,
            )
            (curve,) = sweep.run()
            trials: tuple[Trial, ...] = ()
            if self.theorems:
                from ecodiffuse.studies.theorems import try_theorems

                trials = try_theorems(sweep, curve)
            return Result(**vars(curve), theorems=trials, parameters=parameters, _fields=keeper.close())

    def _side_by_side(self, members: Sequence[Mapping[str, float]], progress: Watcher) -> list[Member]:
        """Sweep several members at once, with an array of values in place of each parameter."""
        problem = self.problem
        columns = {name: np.array([member[name] for member in members]) for name in problem.listed}
        with problem.discretised(columns) as discrete:
            curves = Sweep(discrete, problem.rates, problem.accuracy, progress).run()
        return [Result(**vars(curve), parameters=own) for curve, own in zip(curves, members, strict=True)]


@contextmanager
def _naming(member: Mapping[str, float]) -> Iterator[None]:
    """An error says which member of a family met it."""
    try:
        yield
    except (InputError, SolveError) as error:
        raise type(error)(f"{error} (With {wording.label(member)}.)" if member else str(error)) from None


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
