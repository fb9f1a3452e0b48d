"""The facets that each entry of the boundary selects.

They are chosen once, on the habitat's own cells. Finer cells inherit the choice, as they inherit regions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.numbering import MeshNumbering, facets_of_cells
from ecodiffuse.discrete.fem.points import CellPoints, facet_corners, inset, lagrange
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.model.boundary import Boundary

_NEAR_A_CORNER = 0.1
"""A formula is also tried this share of the way from each corner of a facet to its centre."""


def named_facets(part: Mesh, entries: Sequence[Boundary]) -> Ints:
    """As (cells, facets, entries): 1 where the facet is in one of the groups that the entry names."""
    facets = facet_corners(part.shape)
    named = np.zeros((len(part.cells), len(facets), len(entries)), dtype=np.int8)
    groups = [([str(n) for n in (g.name, g.number) if n is not None], g.facets) for g in part.boundaries]
    for k, entry in enumerate(entries):
        entry.require_no_tags()
        if entry.on:
            wanted = np.sort(np.concatenate(entry.chosen(groups)), axis=1)
            cells, places = np.nonzero(np.isin(part.corners, wanted)[:, facets].all(axis=2))
            candidates = np.sort(part.corners[cells[:, None], facets[places]], axis=1)
            _, kinds = np.unique(np.vstack([candidates, wanted]), axis=0, return_inverse=True)
            named[cells, places, k] = np.isin(kinds[: len(cells)], kinds[len(cells) :])
    return named


def inherited(shape: str, of_parents: Ints, corners: Floats) -> Ints:
    """What the facets of cells take from those of their parents, in which they have these corners."""
    facets = facet_corners(shape)
    weights = CellPoints(np.arange(len(corners)), corners).tabulate(lagrange(shape, 1))
    on_parents = weights[:, :, facets].sum(axis=3) > 1 - 1e-9  # as (cells, corners, the parent's facets)
    cells, own, theirs = np.nonzero(on_parents[:, facets].all(axis=2))
    result = np.zeros_like(of_parents)
    result[cells, own] = of_parents[cells, theirs]
    return result


def select(coefficients: MeshCoefficients) -> tuple[MeshCoefficients, list[str]]:
    """With the number of its entry on each facet, in place of `named_facets`. And any warnings."""
    domain, entries, comm = coefficients.domain, coefficients.given.model.boundaries, coefficients.domain.comm
    if not entries:
        return coefficients, []
    assert coefficients.facets is not None
    cells, places = np.nonzero(_exterior(domain))
    if not comm.any(len(cells)):
        raise InputError(
            "boundary: this habitat has no edge, so there is nothing to select. Remove the entry."
        )
    numbers, warnings = np.zeros(coefficients.facets.shape[:2], dtype=np.int32), []
    for k, entry in enumerate(entries):
        chosen = coefficients.facets[cells, places, k] > 0 if entry.on else np.ones(len(cells), dtype=bool)
        if entry.where is not None:
            with comm.shared_errors():
                chosen[chosen], split = _holds(coefficients, entry, cells[chosen], places[chosen])
            if count := int(comm.sum(split.sum())):
                warnings.append(
                    f"{entry.key('where')} changes within {count:,} of the facets. Each counts wholly "
                    "to the side of its centre, and the errors leave that out. Use cells that follow it."
                )
        if not comm.any(chosen):
            spans = (
                f"{a:.6g} ≤ {axis} ≤ {b:.6g}" for axis, (a, b) in zip("xyz", domain.bounds.T, strict=False)
            )
            raise entry.matches_nothing(f"facets on the edge of the habitat, which has {' and '.join(spans)}")
        numbers[cells[chosen], places[chosen]] = entry.number
    if coefficients.given.has_fences:  # nothing crosses the edge of a fence
        with comm.shared_errors():
            centres = _on_facets(domain, places).mean(axis=1, keepdims=True)
            fenced = coefficients.on_edge("mobility", CellPoints(cells, centres))["mobility"] == 0
        numbers[cells[fenced], places[fenced]] = 0
    return replace(coefficients, facets=numbers), warnings


def _exterior(domain: Domain) -> Mask:
    """As (cells, facets): those that only one cell has."""
    numbering = MeshNumbering(domain, *facets_of_cells(domain))
    return numbering.over_sharing_cells(np.ones(numbering.dofs.shape)) == 1


def _on_facets(domain: Domain, places: Ints) -> Floats:
    """The reference coordinates of these facets' corners."""
    return domain.corners[facet_corners(domain.shape)[places]]


def _holds(coefficients: MeshCoefficients, entry: Boundary, cells: Ints, places: Ints) -> tuple[Mask, Mask]:
    """The facets that meet the condition at their centre or all their corners, and those that it splits."""
    corners, key = _on_facets(coefficients.domain, places), entry.key("where")
    count = corners.shape[1]
    points = np.hstack([corners, inset(corners, _NEAR_A_CORNER), corners.mean(axis=1, keepdims=True)])
    batch = CellPoints(cells, points)
    x = coefficients.domain.geometry(batch)
    # On a facet across an axis that coordinate is exact, so that `x == 1` holds all over it.
    level = (x[..., :count] == x[..., :1]).all(axis=2, keepdims=True)
    x = np.where(level & np.isclose(x, x[..., :1], rtol=1e-13, atol=0), x[..., :1], x)
    holds = coefficients.on_edge(key, batch, x.reshape(len(x), -1))[key].reshape(batch.shape) != 0
    at_corners, within = holds[:, :count].all(axis=1), holds[:, count:]
    return at_corners | holds[:, -1], within.any(axis=1) & ~within.all(axis=1) & ~at_corners
