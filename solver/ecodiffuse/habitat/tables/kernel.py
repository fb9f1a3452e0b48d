"""Dispersal kernels, which give the rate of a link from its length."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.links import find_column
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.gaps import empty_cells
from ecodiffuse.model.formula import Formula

type Kernel = str | float | Callable[..., ArrayLike]
"""A formula in d, one rate for every link, or a function of an array of distances or of a single one."""

_CUTOFF_SLACK = 1e-9
"""Widens the cutoff, so that rounding cannot cut some links of a regular grid and keep others."""
_ENDS = ("from_", "to_")


def longest_link(cutoff: float | None) -> float:
    """The greatest distance at which patches are linked."""
    if cutoff is not None and (isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not cutoff > 0):
        raise InputError(f"cutoff: it must be a positive distance, not {cutoff!r}.")
    return np.inf if cutoff is None else cutoff * (1 + _CUTOFF_SLACK)


@dataclass(frozen=True, eq=False)
class DispersalKernel:
    """A kernel with the greatest length of its links, and the parameters that it may name."""

    rule: Kernel
    longest: float
    parameters: Mapping[str, float]

    @cached_property
    def names_of_ends(self) -> list[str]:
        """What it names of the two patches of a link, such as to_area."""
        names: list[str] = []
        if callable(self.rule):
            with suppress(TypeError, ValueError):  # a built-in function may have no signature
                arguments = list(inspect.signature(self.rule).parameters.values())[1:]
                names = [argument.name for argument in arguments if argument.default is argument.empty]
        else:
            with concerning("kernel"):
                names = [name for name in Formula.parse(str(self.rule)).names if name not in self.parameters]
        return [name for name in names if name.lower().startswith(_ENDS)]

    def gaps(self, network: Network) -> dict[str, Mask]:
        """For each column that it uses, the patches that have no value there."""
        gaps = {}
        for column in (self._column(name, network) for name in self.names_of_ends):
            cells = network.labels[column]
            gaps[column] = empty_cells(cells)
            for row in np.flatnonzero(np.isnan(network.columns[column]) & ~gaps[column])[:1]:
                place = network.origin(row) if network.origin else "kernel"
                raise InputError(f"{place}: {column} '{cells[row][:60]}' is not a finite number. Correct it.")
        return gaps

    def rates(
        self, network: Network, sources: Ints, targets: Ints, d: Floats, link: Callable[[int], str]
    ) -> Floats:
        """The rate of each link, whose length is d. `link` says where one is, for messages."""
        ends = {
            name: network.columns[self._column(name, network)][sources if name[0] in "fF" else targets]
            for name in self.names_of_ends
        }
        with concerning("kernel"):
            values = _call(self.rule, d, ends) if callable(self.rule) else self._evaluate(network, d, ends)
            try:
                rates = np.broadcast_to(np.asarray(values, dtype=float), d.shape).copy()
            except (TypeError, ValueError):
                raise InputError("the function must return one number for each distance.") from None
            for k in np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))[:1]:
                raise InputError(
                    f"the rate is {rates[k]:g} at d = {d[k]:g} ({link(k)}). Make it finite and not negative, "
                    "or set a cutoff."
                )
        return rates

    def _column(self, name: str, network: Network) -> str:
        end, _, heading = name.partition("_")
        if (column := find_column(heading, network.columns)) is None:
            choices = (f"{end}_{column}" for column in network.columns)
            raise InputError(
                f"kernel: '{name}' needs a column '{heading}' of the patches. {suggest(name, choices)}"
            )
        return column

    def _evaluate(self, network: Network, d: Floats, ends: Mapping[str, Floats]) -> Floats | float:
        formula = Formula.parse(str(self.rule))
        variables: dict[str, Floats | float] = {**self.parameters, **ends, "d": d}
        for name in (name for name in formula.names if name not in variables):
            hint = suggest(name, variables)
            if find_column(name, network.columns):
                hint = f"For that column, write from_{name} or to_{name}, and set directed = true."
            raise InputError(f"'{name}' is not the distance d or a parameter. {hint}")
        return formula(variables)


def _call(
    function: Callable[..., ArrayLike], d: Floats, ends: Mapping[str, Floats]
) -> ArrayLike | list[ArrayLike]:
    try:
        with np.errstate(all="ignore"):
            return function(d.copy(), **ends)
    except (TypeError, ValueError):  # written for one distance at a time
        return [function(d[k], **{name: values[k] for name, values in ends.items()}) for k in range(len(d))]
