"""What the error estimate asks of a mesh: a finer quadrature, and fluxes that balance given sources.

A function v, with the source f, has the residual R(φ) = ∫ f φ - D a(v, φ), where a is the form of dispersal.
A flux whose normal component is continuous, and zero on the boundary, turns that into

    R(φ) = ∫ τ·∇φ + ∫ c q φ + ∫ s t φ

for any potential c (Prager and Synge). Here τ is the flux's mismatch with v, and q is an estimate of the
error in v. The data oscillation t is the part of q that the flux's polynomials cannot carry. Its weight s
comes from Poincaré's inequality in each cell.

In an open habitat R also has the form -b(v, φ) of the flow and the leaks. The flux then includes what the
flow carries, and meets the condition of each open edge.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.protocols import Numbering
from ecodiffuse.model.growth import Values

CORE = "#core"
"""Among the coefficients, where a core stands in for a singular corner: its exponent, which is also about
the relative error in the core's conductance. It is 0 outside the cores."""


class Block(Protocol):
    """Some cells with their quadrature points. A function on them is given by its (nodes, cells) values."""

    cells: Ints
    weights: Floats

    def nodes(self, local: Floats) -> Floats:
        """From a local vector of the unknowns."""

    def at_points(self, nodes: Floats) -> Floats: ...

    def integrals(self, values: Floats) -> Floats:
        """Over each cell."""

    def expand(self, by_cell: Floats) -> Floats:
        """Each cell's value at its points."""


class Flow(Protocol):
    """The flow w = preference velocity, on a block."""

    flushing: Floats
    """At the points: the least rate at which it empties their cell."""

    def derivative(self, z: Floats) -> Floats:
        """w·∇z at the points."""

    def washout_rates(self, D: float) -> tuple[Floats, Floats]:
        """At the points: |w|²/(4 D mobility), and the same with the solver's numerical diffusion added.

        A population that grows more slowly than this cannot spread against the flow.
        """

    def added_diffusion(self, D: float) -> Floats:
        """In each cell, the solver's numerical diffusion as a multiple of the true one."""


class FluxBlock(Block, Protocol):
    values: Values
    """The coefficients at the points."""
    stiffness: Floats
    """The weight s at the points, for D = 1."""
    misplaced: float
    """The share of each cell that the quadrature may put on the wrong side of a jump."""

    @property
    def flow(self) -> Flow | None: ...

    def dispersal(self, v: Floats, z: Floats) -> Floats:
        """a(v, z) in each cell, with its permeable edges."""

    def transport(self, v: Floats, z: Floats) -> Floats:
        """b(v, z) in each cell, without numerical diffusion."""


class Residuals(NamedTuple):
    """Several residuals on one block, which share a potential. A flow carries only the first function."""

    potential: Floats
    sources: Floats
    """As (residuals, points)."""
    nodes: Floats
    """As (residuals, nodes, cells)."""


class Equilibrated(NamedTuple):
    """The same residuals, in terms of the fluxes that balance them."""

    mismatch: Floats
    """∫ τ·τ'/(D mobility) for each pair of them, as (residuals, residuals, cells)."""
    correction: Floats
    """q, as (residuals, points)."""
    oscillation: Floats
    """t, likewise."""
    unsolved: Floats
    """For each residual: the energy that an iterative solver left, as a fraction of what it found."""


class FacetSystem(NamedTuple):
    """The equations for the multipliers on the facets, once the unknowns inside the cells are eliminated."""

    matrices: Floats
    """Of each cell, on its `facet_dofs`."""
    image_of_one: Floats
    """The matrix times the constant 1, without the rounding that a huge D would leave in it."""
    loads: list[Floats]
    """One for each residual."""
    sums: list[Floats]
    """Of each load over the components, likewise without that rounding."""
    recover: Callable[[Floats, Floats], Iterator[Equilibrated]]
    """The fluxes block by block, from each residual's multipliers and the energy left `unsolved`."""


class Reconstruction(Protocol):
    """The hybridised mixed method, whose fluxes have the least complementary energy."""

    components: Groups
    """Of the cells. Those that meet only at a corner are not connected."""
    facet_components: Groups
    """The same components, as groups of the owned multipliers."""
    facet_dofs: Ints
    """The local multipliers of each cell, in the order of the blocks."""
    complete: bool
    """Whether the search for narrow features of the formulas came to its end."""

    @property
    def facets(self) -> Numbering:
        """Of the multipliers."""

    @property
    def blocks(self) -> Sequence[FluxBlock]: ...

    @property
    def coarse(self) -> Sequence[tuple[Block, Values]]:
        """A poorer quadrature with its coefficients, against which that of `blocks` is checked."""

    @property
    def trace(self) -> sparse.csr_array:
        """The values of the local shape functions of v at the nodes of the owned multipliers."""

    def condense(self, D: float, residuals: Sequence[Residuals]) -> FacetSystem:
        """From the residuals on each block. It raises Breakdown if D a + c is indefinite on some cell."""
