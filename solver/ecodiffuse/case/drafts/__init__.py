"""A first case for a user's own files, with comments that say what was found and what to change."""

import tomllib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecodiffuse.case.drafts.continuous import mesh_drafts, vector_drafts
from ecodiffuse.case.drafts.draft import Draft
from ecodiffuse.case.drafts.networks import network_drafts
from ecodiffuse.case.drafts.rasters import lattice_draft, with_layers
from ecodiffuse.case.drafts.roles import sort_by_role
from ecodiffuse.case.reading import Reading
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import InputError

__all__ = ["draft_case"]


def draft_case(paths: Sequence[Path], folder: Path) -> str:
    """The text of a case that is to be saved in this folder. It is the best draft that can be discretised."""
    faults = []
    for draft in _drafts(paths):
        try:
            with warnings.catch_warnings(action="ignore"):  # the sweep will give them
                problem = Reading(tomllib.loads(draft.text(folder, 1, 1)), folder).problem
                with problem.discretised({}) as discrete:
                    return draft.text(folder, *_suitable_rates(discrete.equation))
        except InputError as fault:
            faults.append(fault)
    raise faults[0]


def _drafts(paths: Sequence[Path]) -> Iterator[Draft]:
    files, rasters = sort_by_role(paths)
    drafts: Iterable[Draft]
    if rasters and files.keys() <= {"outline"}:
        drafts = [lattice_draft(rasters[0], files.get("outline"))]
    elif files.keys() == {"mesh"}:
        drafts = mesh_drafts(files["mesh"])
    elif files.keys() in ({"outline"}, {"lines"}):
        drafts = vector_drafts(*files.popitem())
    elif (
        files.keys() <= {"nodes", "edges", "distances", "outline"}
        and len(files.keys() & {"nodes", "outline"}) < 2
    ):
        drafts = network_drafts(
            {"nodes" if role == "outline" else role: path for role, path in files.items()}
        )
    else:
        found = " and ".join(f"{path} ({role})" for role, path in files.items())
        raise InputError(f"{found} are different habitats. Give one of them, with any rasters.")
    for draft in drafts:
        yield replace(with_layers(draft, rasters), files=paths)


def _suitable_rates(equation: Equation) -> tuple[float, float]:
    """Powers of ten. In the time 1/r, individuals cross a cell at the first, and the habitat at the last."""
    space = equation.space
    outflow = space.comm.sum(equation.dispersal.diagonal.sum())
    across_a_cell = space.comm.sum(space.weights.sum()) / outflow if outflow else 1.0
    across_the_habitat = across_a_cell * space.unknowns ** (2 / (space.dimension or 2))
    # A mesh cannot resolve less than a cell, but patches and pixels are exact at any D.
    least, most = across_a_cell * (0.1 if space.exact else 10), 100 * across_the_habitat
    return 10.0 ** np.floor(np.log10(least)), 10.0 ** np.ceil(np.log10(most))
