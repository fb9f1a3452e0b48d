"""The flow between the pixels of a lattice, and the faces through which individuals leave it.

A hostile face holds u at 0 half a pixel from the centre. A leak or an outflow takes the pixel's own u.
"""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.lattice.space import LatticeSpace, own_pixels
from ecodiffuse.discrete.operators import Movement
from ecodiffuse.discrete.pixels import on_faces
from ecodiffuse.discrete.problem import boundary_parts, by_entry, kind_flags, of_kind
from ecodiffuse.discrete.transport import OUTSIDE, ScharfetterGummel, Transport
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.equation import VELOCITY, Model, require_axes
from ecodiffuse.model.growth import Values


class LatticeOpenings:
    """`values` are the coefficients at the unknowns. `flow` is the table that has the velocity.

    Arrays of faces hold only those that are selected.

    Attributes:
        permeable: The part of A that the boundary gives, or None.
        transport: B, or None.
    """

    def __init__(
        self, space: LatticeSpace, pixels: PixelSet, model: Model, flow: str | None, values: Values
    ) -> None:
        self.space, self.model, self.values, comm = space, model, values, space.comm
        own, order = own_pixels(len(pixels), comm), space.numbering.order
        self._sides = sides = pixels.sides(own)[..., order]
        mobility = values.get("mobility", np.ones(1)) + np.zeros(len(own))
        self.velocity = np.zeros((2, len(own)))
        self._has_flow = bool(flow)
        if flow:
            require_axes(flow, len(model.flow(flow)), 2)
            self.velocity = np.array([values[name] for name in VELOCITY[:2]]) * (mobility > 0)
        self._crossing = self._along_axes(self.velocity * values["preference"])

        numbers, rates = _selected(space, pixels, model)
        self.numbers = numbers
        """As (faces, pixels): the entry that selects each, or 0."""
        numbers = numbers[:, order]
        faces, self.unknowns = np.nonzero(numbers * (mobility > 0))
        self._faces, axes = faces, faces // 2
        self.entries, lengths = (
            numbers[faces, self.unknowns],
            np.linalg.norm(sides, axis=1)[1 - axes, self.unknowns],
        )
        self.parts = boundary_parts(model.boundaries, self._by_entry(lengths))
        self.hostile = of_kind(model.boundaries, self.entries, "hostile")
        self._rates = rates[:, :, faces, order[self.unknowns]] * lengths
        """As (values and derivatives, leak and permeability, faces)."""
        self._outflow = of_kind(model.boundaries, self.entries, "outflow") & (
            self.outward(self._crossing) > 0
        )
        leaking = self._rates[0] * values["preference"][self.unknowns]
        self._scaled, self._fixed = self._losses(mobility, self._crossing, leaking)

        self.permeable = (
            sparse.diags_array(self._local(self._scaled), format="csr") if comm.any(self._scaled) else None
        )
        self.transport: Transport | None = None
        leaks = self._local(self._fixed)
        if comm.any(self._crossing):
            self.transport = self._flow(self.outward(self._crossing)[self.hostile], leaks)
        elif comm.any(leaks):
            matrix = sparse.diags_array(leaks, format="csr")
            self.transport = Transport(Movement(space, matrix, leaks, symmetric=True))

    def _along_axes(self, w: Floats) -> Floats:
        """What the flow w carries across each pixel along each of its axes, for each unit of v."""
        return np.linalg.solve(self._sides.T, w.T[..., None])[..., 0].T * self.space.weights

    def outward(self, crossing: Floats) -> Floats:
        return crossing[self._faces // 2, self.unknowns] * np.where(self._faces % 2, 1, -1)

    def _losses(self, mobility: Floats, crossing: Floats, leaking: Floats) -> tuple[Floats, Floats]:
        """Through each face: the rate that D scales, and the other. Both are linear in the arguments."""
        of_half_pixels = 2 * mobility[self.unknowns] / self.space.aspects[self._faces // 2, self.unknowns]
        leak, permeability = leaking
        return (
            np.where(self.hostile, of_half_pixels, permeability),
            np.where(self._outflow, self.outward(crossing), leak),
        )

    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """By the coefficient that is varied: of what crosses each pixel, and of the two rates of loss."""
        values, none = self.values, np.zeros(self.space.numbering.owned)
        mobility, preference, *velocity = (
            values.get(derivative_of(name), none) for name in ("mobility", "preference", *VELOCITY[:2])
        )
        by_velocity = np.array(velocity) * (values.get("mobility", 1.0) > 0) * values["preference"]
        crossing = self._along_axes(by_velocity + self.velocity * preference)
        leaking = (
            self._rates[1] * values["preference"][self.unknowns] + self._rates[0] * preference[self.unknowns]
        )
        return crossing, *self._losses(mobility, crossing, leaking)

    def _local(self, by_face: Floats) -> Floats:
        return np.bincount(self.unknowns, by_face, self.space.numbering.local).astype(float)

    def _by_entry(self, by_face: Floats) -> Floats:
        return self.space.comm.sum(by_entry(self.model.boundaries, self.entries, by_face))

    def _flow(self, to_hostile: Floats, leaks: Floats) -> ScharfetterGummel:
        space, edge = self.space, self.unknowns[self.hostile]
        ends = np.hstack([space.links.T, [edge, np.full(len(edge), OUTSIDE)]])
        inner = space.conductances(self.values.get("mobility"))
        flows = np.append(space.at_ends(self._crossing).mean(axis=1) * (inner > 0), to_hostile)
        conductances = np.append(inner, self._scaled[self.hostile])
        return ScharfetterGummel(
            space, ends, flows, leaks, np.array([flows, conductances, np.ones(len(flows))])
        )

    def losses(self, D: float, diffusing: Floats, v: Floats) -> Floats:
        """Through each entry."""
        rates = self._fixed.copy()
        if isinstance(self.transport, ScharfetterGummel):
            rates[self.hostile] += self.transport.to_outside(D)
        return self._by_entry(D * self._scaled * diffusing[self.unknowns] + rates * v[self.unknowns])

    def fields(self, D: float, diffusing: Floats, v: Floats) -> dict[str, Floats]:
        """At the unknowns. The diffusive flux along each axis is the mean over a pixel's links."""
        space, numbering = self.space, self.space.numbering
        near, far = numbering.scatter_forward(diffusing)[space.links.T]
        diffused = D * space.conductances(self.values.get("mobility")) * (near - far) / 2
        along = [
            numbering.scatter_reverse(
                np.bincount(
                    space.links.ravel(), np.repeat(diffused * (space.axes == axis), 2), numbering.local
                ).astype(float)
            )
            for axis in range(2)
        ]
        flux = np.einsum("akn,an->nk", self._sides, (along + self._crossing * v) / space.weights)
        flags = np.zeros(len(v), dtype=int)
        np.bitwise_or.at(flags, self.unknowns, kind_flags(self.model.boundaries, self.entries))
        fields = {"boundary": flags.astype(float)} if self.model.boundaries else {}
        return fields | {"flux": flux} | ({"velocity": self.velocity.T} if self._has_flow else {})


def _selected(space: LatticeSpace, pixels: PixelSet, model: Model) -> tuple[Ints, Floats]:
    """As (faces, pixels): each face's entry or 0. And its leak and permeability, with derivatives."""
    comm, own = space.comm, own_pixels(len(pixels), space.comm)
    numbers, rates = np.zeros((4, len(own)), dtype=np.int32), np.zeros((2, 2, 4, len(own)))
    groups = pixels.faces(own) if model.boundaries else {}
    named = [([name], faces) for name, faces in groups.items() if comm.any(faces)]
    for entry in model.boundaries:
        entry.require_no_tags()
        chosen: Mask = np.any(entry.chosen(named) or [groups["shore"], groups["holes"]], axis=0)
        with comm.shared_errors():
            if entry.where is not None:
                chosen[chosen] = on_faces(model, key := entry.key("where"), pixels, own, chosen)[key] != 0
            for k, key in enumerate(map(entry.key, ("leak", "permeability"))):
                found = on_faces(model, key, pixels, own, chosen) if key in entry.coefficients else {}
                rates[0, k, chosen], rates[1, k, chosen] = found.get(key, 0), found.get(derivative_of(key), 0)
        if not comm.any(chosen):
            raise entry.matches_nothing("faces on the habitat's edge")
        numbers[chosen] = entry.number
    return numbers, rates
