"""Quadrature that follows the habitat: cells are cut along pixels and jumps, and split where rough."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations
from weakref import WeakKeyDictionary

import basix
import numpy as np

from ecodiffuse.arrays import TINY, Floats, Ints, Mask
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import INSET, CellPoints, inset
from ecodiffuse.discrete.fem.search import Features, Search
from ecodiffuse.discrete.fem.simplices import SIMPLEX, Leaves, cut_values, lattice
from ecodiffuse.habitat.coefficients import SampledRaster
from ecodiffuse.model.derivatives import is_derivative

RESOLUTION = {1: 1e-4, 2: 5e-3, 3: 1e-1}
"""By dimension: the habitat is searched for features down to this fraction of its extent."""
_FINEST_ON_A_LINE = 1e-9
"""On a line it costs little to follow a few rough places much further, once they are found."""
MOST_CLIPPED_PIXELS = 40_000
"""Up to here pixels are clipped to cells exactly. Beyond, each gets a few points of its own."""

_searched: WeakKeyDictionary[MeshCoefficients, Features] = WeakKeyDictionary()
"""Spaces of several degrees share their coefficients, whose search can take seconds."""


@dataclass(frozen=True)
class Subdivision:
    """This rank's cells, by the kind of quadrature rule that each needs."""

    whole: Ints
    """Cells that one Gauss rule serves."""
    composite: list[CellPoints] = field(default_factory=list)
    """Cells that span many pixels, each with one row of many points."""
    cut: list[CellPoints] = field(default_factory=list)
    """The other cells, with a row for each of their parts."""
    unresolved: bool = False
    """Whether a formula may have a narrow feature that these points miss. It is the same on all ranks."""

    @property
    def batches(self) -> list[CellPoints]:
        return [*self.composite, *self.cut]


def subdivide(coefficients: MeshCoefficients, degree: int, finer: int) -> Subdivision:
    """The subdivision for polynomials of this degree. All ranks must ask for it together."""
    domain, comm = coefficients.domain, coefficients.domain.comm
    centres = CellPoints.gauss(domain.cells, domain.shape, 1)
    with comm.shared_errors():
        sampled = coefficients.evaluate(centres)[0]
    sizes = {name: abs(values).max(initial=0) for name, values in sampled.items() if not is_derivative(name)}
    scales = {name: comm.max(size) for name, size in sizes.items()}
    measure = comm.sum(domain.measures(centres).sum())
    if finer and coefficients not in _searched:
        _searched[coefficients] = Search(coefficients, scales, RESOLUTION[domain.dimension])(sampled)
    features = _searched[coefficients] if finer else None
    with comm.shared_errors():
        subdivision = Subdivider(coefficients, degree, measure, scales, finer, features)()
    return replace(subdivision, unresolved=comm.any(subdivision.unresolved)) if finer else subdivision


@dataclass(frozen=True)
class Subdivider:
    """Each step of `finer` halves the finest leaves. Nothing here communicates."""

    coefficients: MeshCoefficients
    degree: int
    """Of the polynomials that the quadrature integrates exactly."""
    measure: float
    scales: dict[str, float]
    """The size of each coefficient, against which roughness is judged."""
    finer: int = 0
    features: Features | None = None
    """What the search found between the probes."""

    @property
    def domain(self) -> Domain:
        return self.coefficients.domain

    def __call__(self) -> Subdivision:
        domain = self.domain
        leaves, fine, unresolved = self.features or Features.none(domain)
        speckled, batches = np.zeros(len(domain.cells), dtype=bool), []
        for raster in self.coefficients.rasters.values():
            if self.measure / raster.pixel_size**domain.dimension <= MOST_CLIPPED_PIXELS:
                leaves = self._clip(leaves, raster)
            else:
                spans = np.ptp(np.floor(self._pixels(leaves, raster)), axis=1).any(axis=1)
                speckled[leaves.cells[spans]] = True
        if speckled.any():
            batches, leaves = self._speckle(np.flatnonzero(speckled)), leaves[~speckled[leaves.cells]]
        unresolved |= bool(speckled[fine.cells].any())  # a composite rule follows only the pixels
        leaves = Leaves.join([self._follow(leaves), self._cut(fine[~speckled[fine.cells]])])
        parts = len(Leaves.whole(np.zeros(1, dtype=int), domain.corners))
        whole = (np.bincount(leaves.cells, minlength=len(speckled)) == parts) & ~speckled
        leaves = leaves[~whole[leaves.cells]]
        cut = self._quadratures(leaves[leaves.volumes > 0])
        return Subdivision(np.flatnonzero(whole), batches, cut, unresolved)

    def _quadratures(self, leaves: Leaves) -> list[CellPoints]:
        """Over a small part of its cell, a polynomial is nearly one of low degree."""
        extent = np.ptp(leaves.corners, axis=1).max(axis=1) * 2**self.finer
        # Four points in a tetrahedron all miss the sliver between a curved jump and its chord.
        least = 3 if self.finer and leaves.dimension == 3 else 2
        enough = np.select([(extent > 0.3) | (leaves.dimension == 1), extent > 0.15], [self.degree, 4], least)
        degrees = np.minimum(enough, self.degree)
        return [leaves[degrees == degree].quadrature(degree) for degree in np.unique(degrees).tolist()]

    def _pixels(self, leaves: Leaves, raster: SampledRaster) -> Floats:
        chunks = CellPoints(leaves.cells, inset(leaves.corners)).chunks()
        x = np.concatenate([self.domain.geometry(chunk) for chunk in chunks], axis=1)
        return raster.locate(x.reshape(2, -1).T).reshape(-1, leaves.dimension + 1, 2)

    def _divided(self, cells: Leaves, width: float) -> list[Leaves]:
        parts = np.ceil(self.domain.widths[cells.cells] / width).astype(int)
        return [cells[parts == n].divide(n) for n in np.unique(parts)]

    def _speckle(self, cells: Ints) -> list[CellPoints]:
        """Composite rules, whose parts are about as wide as a pixel."""
        domain, batches = self.domain, []
        pixel = min(raster.pixel_size for raster in self.coefficients.rasters.values())
        divisions = np.ceil(domain.widths[cells] / (1.2 * pixel)).astype(int) + self.finer
        for n in np.unique(divisions).tolist():
            # Over a small part of its cell, a polynomial is nearly one of low degree.
            degree = min(self.degree, max(self.degree // n, 2 if self.finer or n <= self.degree else 1))
            rule = Leaves.whole(np.zeros(1, dtype=int), domain.corners).divide(n).quadrature(degree)
            points, weights = rule.points.reshape(1, -1, domain.dimension), rule.weights.reshape(1, -1)
            batches.append(CellPoints(cells[divisions == n], points, weights))
        return batches

    def _clip(self, leaves: Leaves, raster: SampledRaster) -> Leaves:
        """Leaves that each lie in one pixel."""
        leaves = Leaves.join(self._divided(leaves, 3 * raster.pixel_size))
        pixels = self._pixels(leaves, raster)
        for axis in range(2):
            done: list[tuple[Leaves, Floats]] = []
            while len(leaves):
                low, high = pixels[..., axis].min(axis=1), pixels[..., axis].max(axis=1)
                line = np.floor(low + 1e-6) + 1
                # At a pole the columns leap by a whole turn.
                spans = (line < high - 1e-6) & (high - low < 100)
                done.append((leaves[~spans], pixels[~spans]))
                leaves, pixels, line = leaves[spans], pixels[spans], line[spans]
                i, j = pixels[..., axis].argmin(axis=1), pixels[..., axis].argmax(axis=1)
                t = (line - low[spans]) / (high - low)[spans]
                leaves, pixels = leaves.cut(i, j, t), cut_values(pixels, i, j, t[:, None])
            leaves, pixels = Leaves.join([d[0] for d in done]), np.concatenate([d[1] for d in done])
        return leaves

    def _follow(self, leaves: Leaves) -> Leaves:
        """Divide the leaves that hold a jump or are rough, and cut the finest along their jumps."""
        domain, done, level = self.domain, [leaves[np.zeros(0, dtype=int)]], 0
        extent = np.linalg.norm(np.ptp(domain.bounds, axis=0))
        finest = RESOLUTION[leaves.dimension] * extent
        while len(leaves):
            width = domain.widths[leaves.cells] * leaves.volumes ** (1 / leaves.dimension)
            deep = leaves.dimension == 1 and len(leaves) < 1 / RESOLUTION[1]
            jumps, rough = self._probe(leaves, np.maximum(width / finest, 2 * deep))
            divide = (jumps | rough) & ((width > finest / 2**self.finer) | (level < min(self.finer, 1)))
            divide |= deep & rough & ~jumps & (width > _FINEST_ON_A_LINE * extent)
            done += [leaves[~divide & ~jumps], self._cut(leaves[~divide & jumps])]
            if level == 0 and leaves.dimension > 1 and (divide & jumps).any():
                # Where the jump is flat, one cut is enough.
                parts = self._cut(leaves[divide & jumps])
                probed = parts[parts.volumes > 1e-5]
                coarseness = np.maximum(domain.widths[probed.cells] / finest, 2)
                impure = np.any(self._probe(probed, coarseness, margin=1e-5), axis=0)
                flat = ~np.isin(parts.cells, probed.cells[impure])
                done.append(parts[flat])
                divide &= ~(jumps & np.isin(leaves.cells, parts.cells[flat]))
            leaves, level = leaves[divide].divide(), level + 1
        return Leaves.join(done)

    def _probe(self, leaves: Leaves, coarseness: Floats, margin: float = INSET) -> tuple[Mask, Mask]:
        """Which leaves hold a jump, and which hold more than a polynomial can follow."""
        jumps, rough = np.zeros((2, len(leaves)), dtype=bool)
        fit = min(self.degree + self.degree % 2, 6)
        divisions = np.where(coarseness > 1, np.maximum(fit + 2, 2 ** np.ceil(np.log2(coarseness + 1e-9))), 1)
        for n in np.unique(divisions).astype(int):
            rows, points = np.flatnonzero(divisions == n), inset(lattice(leaves.dimension, n), margin)
            for part in np.array_split(rows, 1 + len(rows) * len(points) // 2**18):
                values, signature = self.coefficients.evaluate(leaves[part].at(points))
                signature = signature.reshape(len(part), len(points))
                jumps[part] = (signature != signature[:, :1]).any(axis=1)
                for name, scale in self.scales.items() if n > 1 else ():
                    basis, f = _polynomials(leaves.dimension, n, fit), values[name].reshape(signature.shape)
                    if name in self.coefficients.given.divisors:
                        f, scale = np.log(np.maximum(f, TINY)), 1.0
                    rough[part] |= abs(f - f @ basis @ basis.T).max(axis=1) > 1e-3 / 8**self.finer * scale
        return jumps, rough

    def _cut(self, leaves: Leaves) -> Leaves:
        """Cut each edge whose ends differ, where bisection finds the jump. Flat jumps come out exact."""
        if not len(leaves):
            return leaves
        probes = Leaves(leaves.cells, inset(leaves.corners))
        sides = self.coefficients.evaluate(CellPoints(probes.cells, probes.corners))[1].reshape(
            len(leaves), -1
        )
        on_jump = np.zeros(sides.shape)
        for i, j in combinations(range(leaves.dimension + 1), 2):
            differ = (sides[:, i] != sides[:, j]) & (on_jump[:, i] + on_jump[:, j] == 0)
            cut, t = probes[differ], np.full(differ.sum(), 0.5)
            for halving in range(2, 28 if len(cut) else 0):
                points = cut.corners[:, i] + t[:, None] * (cut.corners[:, j] - cut.corners[:, i])
                before = (
                    self.coefficients.evaluate(CellPoints(cut.cells, points[:, None]))[1] == sides[differ, i]
                )
                t += np.where(before, 1, -1) / 2**halving
            first, second = on_jump[differ], on_jump[differ]
            first[:, j] = second[:, i] = 1
            leaves, probes = (Leaves.join([k[~differ], k[differ].cut(i, j, t)]) for k in (leaves, probes))
            sides = np.concatenate([sides[~differ], sides[differ], sides[differ]])
            on_jump = np.concatenate([on_jump[~differ], first, second])
        return leaves


@cache
def _polynomials(dimension: int, n: int, degree: int) -> Floats:
    """An orthonormal basis of the polynomials on the lattice."""
    points = np.ascontiguousarray(lattice(dimension, n)[:, 1:])
    table = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, basix.CellType[SIMPLEX[dimension]], degree, points
    )
    return np.linalg.qr(table.T)[0]
