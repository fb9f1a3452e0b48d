"""The columns that a sweep and a run in time share: the total of each species, and the yield."""

from collections.abc import Collection, Mapping

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation

YIELD = "yield"
_TOTAL = "total_"


def total_column(species: str) -> str:
    return _TOTAL + species


def census(equation: Equation, u: Floats, unbounded: Collection[int] = ()) -> dict[str, Floats]:
    """For each member, from the densities at the quadrature points."""
    reaction, space, row = equation.reaction, equation.space, {}
    for name in reaction.listed:
        i = reaction.names.index(name)
        row[total_column(name)] = space.integral(u[i]) + (np.inf if i in unbounded else 0)
    if reaction.harvest is not None:
        row[YIELD] = space.integral(reaction.harvest * u[-1])
    return row


def totals_in_table[T](columns: Mapping[str, T]) -> dict[str, T]:
    """Those of these columns that are the totals of species, by name."""
    return {name.removeprefix(_TOTAL): own for name, own in columns.items() if name.startswith(_TOTAL)}
