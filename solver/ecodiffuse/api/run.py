"""A study of a problem, member by member, with its results kept in memory or written as they come."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ecodiffuse import machine
from ecodiffuse.announcements import announcing_to
from ecodiffuse.api.agreement import require_agreement
from ecodiffuse.api.problem import MOST_ROWS, Problem
from ecodiffuse.api.results import Evolution, Family, Invasion, Result, assemble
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
from ecodiffuse.studies.sweep import Sweep
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.versions import versions

LARGE_FAMILY = 64
"""A larger family on at most this many patches is solved side by side, without fields."""
_MOST_SIDE_BY_SIDE, _MOST_MATRIX_ENTRIES = 1000, 500_000
"""Limits on a group of members that are solved side by side, which keep its arrays to a few megabytes."""


@dataclass(frozen=True)
class StudyRunner[M: Result | Evolution | Invasion]:
    """Runs a sweep on each member of a problem, unless a schedule or a challenge asks for another study."""

    kind: type[M]
    """The class of each member."""
    problem: Problem
    schedule: Schedule | None = None
    challenge: Challenge | None = None
    theorems: bool = False
    fields: bool = True
    growth_rate: bool = False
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
            "theorems": self.theorems,
            "fields": self.fields,
            "growth_rate": self.growth_rate,
        }
        storage = {"directory": directory, "resume": resume, "overwrite": overwrite}
        require_agreement(problem.everyone, inputs | options | storage)
        self._check()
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

    def _check(self) -> None:
        """Refuse by name what this study cannot do."""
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
        if self.growth_rate and (self.schedule or self.challenge or not self._has_one_species):
            raise InputError("output.growth_rate: only a sweep of one species has it. Remove it.")
        if self.growth_rate and (taken := problem.listed.keys() & {"growth_rate", "growth_rate_error"}):
            raise InputError(f"parameters.{min(taken)}: the table has a column of that name. Choose another.")
        if self.challenge and not self._has_one_species:
            key = "growth.law" if problem.species is None else "species"
            raise InputError(f"{key}: invade needs a law of one species. For several, use sweep or evolve.")
        for name in problem.listed.keys() & {"invader_D", "growth_rate"} if self.challenge else ():
            raise InputError(f"parameters.{name}: the table has a column of that name. Choose another.")
        invaders = len(self.challenge.D) if self.challenge else 1
        if (rows := invaders * len(problem.rates) * len(problem.members)) > MOST_ROWS:
            raise InputError(f"invasion.D: the table would have {rows:,} rows; the limit is {MOST_ROWS:,}.")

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
        plain = self._has_one_species and problem.velocity is None and not problem.boundary
        if not (small and plain) or self.schedule or self.challenge or self.theorems or self.growth_rate:
            return False
        return not any(mover.emigration for mover in Coefficients(problem.model({})).movers)

    @property
    def _has_one_species(self) -> bool:
        return self.problem.species is None and len(self.problem.law.species) == 1

    def _one(
        self, k: int, parameters: Mapping[str, float], progress: "_ProgressShare", archive: Archive | None
    ) -> Member:
        keeper = Keeper(progress, fields=self.fields)
        if archive:
            member = k if parameters else None
            keeper = Recorder(progress, archive, self.problem.comm, member, parameters, fields=self.fields)
        progress.say("preparing the habitat")
        try:
            found = self._member(parameters, keeper)
        except (InputError, SolveError) as error:
            keeper.close()
            raise type(error)(f"{error} (With {progress.label}.)" if parameters else str(error)) from None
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
            if self.growth_rate and discrete.equation.has_emigration:
                raise InputError(
                    "output.growth_rate: it cannot go with a preference that depends on u. Remove it."
                )
            sweep = Sweep(discrete, problem.rates, problem.accuracy, keeper, growth_rate=self.growth_rate)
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
