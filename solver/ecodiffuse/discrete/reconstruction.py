"""What the error estimate asks of a mesh: a finer quadrature, and fluxes that balance given sources.

A function v, with the source f, has the residual R(φ) = ∫ f φ - D a(v, φ), where a is the form of dispersal.
A flux whose normal component is continuous, and zero on the boundary, turns that into

    R(φ) = ∫ τ·∇φ + ∫ c q φ + ∫ s t φ

for any potential c (Prager and Synge). Here τ is the flux's mismatch with v, and q is an estimate of the
error in v. The data oscillation t is the part of q that the flux's polynomials cannot carry. Its weight s
comes from Poincaré's inequality in each cell.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.model.growth import Values

type Inverse = Callable[[Floats], Floats]

CORE = "#core"
"""Among the coefficients, where a core stands in for a singular corner: its exponent, which is also about
the relative error in the core's conductance. It is 0 outside the cores."""


class Block(Protocol):
    """Some cells with their quadrature points. A function on them is given by its (nodes, cells) values."""

    cells: Ints
    weights: Floats
    values: Values
    """The coefficients at the points."""

    def nodes(self, local: Floats) -> Floats:
        """From what `Reconstruction.localise` gives."""

    def sample(self, nodes: Floats) -> Floats: ...

    def integrals(self, values: Floats) -> Floats:
        """Over each cell."""

    def at_points(self, by_cell: Floats) -> Floats: ...


class FluxBlock(Block, Protocol):
    stiffness: Floats
    """The weight s at the points, for D = 1."""
    misplaced: float
    """The share of each cell that the quadrature may put on the wrong side of a jump."""

    def dispersal(self, v: Floats, z: Floats) -> Floats:
        """a(v, z) in each cell."""


class Residuals(NamedTuple):
    """Several residuals on one block, which share a potential."""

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


class Reconstruction(Protocol):
    components: Groups
    """Of the cells. Those that meet only at a corner are not connected."""
    complete: bool
    """The search for narrow features of the formulas came to its end."""

    @property
    def blocks(self) -> Sequence[FluxBlock]: ...

    @property
    def coarse_blocks(self) -> Sequence[Block]:
        """A poorer quadrature, against which that of `blocks` is checked."""

    def localise(self, v: Floats) -> Floats:
        """The values of all the unknowns that this rank's cells touch."""

    def equilibrate(
        self, D: float, residuals: Sequence[Residuals], auxiliary: Callable[[], Inverse] | None
    ) -> Iterator[Equilibrated]:
        """The fluxes of least complementary energy, block by block.

        It raises Breakdown if it finds that D a + c is not positive definite. `auxiliary()` roughly inverts
        that operator on the space of v.
        """
