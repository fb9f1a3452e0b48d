"""Dispersal within each cell of a run, without a global matrix. `nodes` are (functions, cells)."""

from abc import ABC, abstractmethod

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem import stiffness
from ecodiffuse.discrete.fem.basis import pooling
from ecodiffuse.discrete.fem.batch import Batch, gauss
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.layout import Layout
from ecodiffuse.discrete.fem.sampling import Sampling


class Outflow(ABC):
    @abstractmethod
    def __call__(self, nodes: Floats) -> Floats:
        """Each cell's matrix times its nodes. A constant gives exactly zero."""

    @abstractmethod
    def motion(self, nodes: Floats) -> tuple[Floats, Floats]:
        """Slopes and flows, as (components, cells). Summed, their product is ∫ mobility ∇v·∇w."""

    @abstractmethod
    def diagonal(self) -> Floats: ...


class _Affine(Outflow):
    """One metric serves a whole cell, so its matrix need never be formed."""

    def __init__(self, slopes: Floats, metric: Floats) -> None:
        self.slopes, self.metric = slopes, metric
        self.table = slopes.reshape(-1, slopes.shape[2])

    def __call__(self, nodes: Floats) -> Floats:
        return self.table.T @ self.motion(nodes)[1]

    def motion(self, nodes: Floats) -> tuple[Floats, Floats]:
        gradient = self.table[:, 1:] @ (nodes[1:] - nodes[0])
        by_axis = gradient.reshape(*self.slopes.shape[:2], nodes.shape[1])
        return gradient, np.einsum("abc,bqc->aqc", self.metric, by_axis).reshape(gradient.shape)

    def diagonal(self) -> Floats:
        return np.tensordot(np.einsum("aqk,bqk->kab", self.slopes, self.slopes), self.metric)


class _Stored(Outflow):
    def __init__(self, links: Floats, functions: int) -> None:
        (i, j), self.matrices = np.triu_indices(functions, 1), np.zeros((len(links), functions, functions))
        self.matrices[:, i, j] = self.matrices[:, j, i] = links
        self.matrices[:, *np.diag_indices(functions)] = -self.matrices.sum(axis=2)

    def __call__(self, nodes: Floats) -> Floats:
        return self.motion(nodes)[1]

    def motion(self, nodes: Floats) -> tuple[Floats, Floats]:
        rises = nodes - nodes[0]
        return rises, np.einsum("cij,cj->ci", self.matrices, np.ascontiguousarray(rises.T)).T

    def diagonal(self) -> Floats:
        return np.einsum("cii->ic", self.matrices)


def is_plain(domain: Domain) -> bool:
    """Whether dispersal is the same throughout each cell."""
    return domain.affine and "mobility" not in domain.model.coefficients


def outflows(layout: Layout, sampling: Sampling, runs: list[Ints], scales: Floats) -> list[Outflow]:
    """For each run of cells. `scales` multiply the mobility of each cell."""
    domain, element = layout.domain, layout.element
    if is_plain(domain):
        points, weights = gauss(domain.shape, 2 * element.degree - 2)
        batch = Batch(domain.cells, points[None])
        slopes = batch.tabulate(element, gradient=True)[:, 0] * np.sqrt(weights)[:, None]
        return [_Affine(slopes, domain.metric(batch[run])[1][..., 0]) for run in runs]
    links = np.zeros((len(domain.cells), element.dim * (element.dim - 1) // 2))
    for cells, entries in stiffness.links(layout, sampling):
        owners, which = np.unique(cells, return_inverse=True)
        links[owners] += pooling(which, len(owners)) @ entries
    return [_Stored(links[run] * scales[run, None], element.dim) for run in runs]
