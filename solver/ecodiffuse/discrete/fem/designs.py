"""Coefficients that have one value in each cell: from a design, and as the means of any other."""

from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.assembly import FormQuadrature
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.subdivision import subdivide
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.design import Design, other_places

_EXACTNESS = 4


def with_designs(coefficients: MeshCoefficients, *, is_finest: bool) -> tuple[MeshCoefficients, list[str]]:
    """With each cell's row in every design attached to it. And any warnings.

    Before a refinement, only a design for as many cells is attached, so that their children inherit it.
    """
    domain, given, attached, warnings = coefficients.domain, coefficients.given, {}, []
    for key, part in given.parts.items():
        if isinstance(part, Design) and key not in coefficients.attached:
            is_as_many = domain.comm.sum(len(domain.cells)) == len(part.values)
            if not (is_as_many or is_finest):
                continue
            with domain.comm.shared_errors(), concerning(given.key(key)):
                rows, fits = part._nearest(domain.centres)
            # Cells with equal values share a row, so that no jump is seen between them.
            _, first, kinds = np.unique(part.values, return_index=True, return_inverse=True)
            attached[key] = np.where(rows < 0, -1.0, first[kinds[rows]])
            warnings += [other_places(given.key(key), "cells")] * domain.comm.any(not (fits and is_as_many))
    return replace(coefficients, attached={**coefficients.attached, **attached}), warnings


def on_same_cells(coefficients: MeshCoefficients, given: Coefficients) -> MeshCoefficients:
    """The same model but for its designs, which list this rank's cells in their order."""
    attached, before = dict(coefficients.attached), coefficients.given.parts
    by_source = {before[key]._source: data for key, data in attached.items() if key in before}
    attached |= {
        key: by_source[part._source] for key, part in given.parts.items() if part._source in by_source
    }
    attached |= dict.fromkeys(given.model.designs, coefficients.domain.cells.astype(float))
    return replace(coefficients, given=given, attached=attached)


def cell_means(coefficients: MeshCoefficients, name: str) -> Floats:
    """A coefficient that is level in a cell keeps that value to the last digit."""
    domain = coefficients.domain
    rules = FormQuadrature(subdivide(coefficients, _EXACTNESS, 0), _EXACTNESS, domain.shape).rules
    chunks = [chunk for rule in rules for chunk in rule.chunks()]
    with domain.comm.shared_errors():
        values = np.concatenate([coefficients.on_edge(name, chunk)[name] for chunk in chunks])
    cells = np.concatenate([np.repeat(chunk.cells, chunk.shape[1]) for chunk in chunks])
    weights = np.concatenate([np.broadcast_to(domain.measures(own), own.shape).ravel() for own in chunks])
    some = np.zeros(len(domain.cells))
    some[cells] = values
    return some + np.bincount(cells, weights * (values - some[cells])) / np.bincount(cells, weights)


def mean_around(vertices: LagrangeDofMap, values: Floats, weights: Floats) -> Floats:
    """The weighted mean over the cells at each vertex, averaged over each cell's corners."""
    ones = np.ones(vertices.dofs.shape)
    sums, measures = (vertices.over_sharing_cells(own[:, None] * ones) for own in (values * weights, weights))
    return (sums / np.where(measures > 0, measures, 1)).mean(axis=1)
