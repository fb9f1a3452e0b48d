"""A model on a lattice."""

from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.lattice.openings import Openings
from ecodiffuse.discrete.lattice.space import LatticeSpace, own_pixels
from ecodiffuse.discrete.pixels import in_pixels
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.timing import stage


class LatticeProblem(DiscreteProblem):
    @stage("assembly")
    def __init__(self, pixels: PixelSet, keep: str | None, model: Model, comm: Communicator) -> None:
        self.pixels, self._own = pixels, own_pixels(len(pixels), comm)
        with comm.shared_errors():
            values = in_pixels(model, keep, pixels, self._own)
        values.setdefault("preference", np.broadcast_to(1.0, len(self._own)))
        fenced = values["mobility"] == 0 if "mobility" in values else np.zeros(len(self._own), dtype=bool)
        self.space = space = LatticeSpace(pixels, fenced, comm)
        self._order = space.numbering.order
        values = self._reordered(values)
        permeable, transport = None, None
        if model.flow or model.boundaries:
            self._openings = openings = Openings(space, pixels, model, values)
            permeable, transport, self.boundaries = openings.permeable, openings.transport, openings.parts
        dispersal = space.dispersal(values.get("mobility"), permeable)
        self.equation = Equation(
            space, dispersal, model.reaction(values), model.speeds, lambda: values, transport=transport
        )

    def _reordered(self, values: Values) -> dict[str, Floats]:
        """From the order of the pixels to that of the unknowns, or back. A constant takes no memory."""
        return {name: own if own.strides == (0,) else own[self._order] for name, own in values.items()}

    @cached_property
    def view(self) -> View:
        points, cells = self.pixels.squares(self._own)
        capacity = self.view_reaction.capacity
        return View(points, cells, "quadrilateral", capacity, frame=self.pixels.frame, on_cells=True)

    @cached_property
    def view_reaction(self) -> Reaction:
        reaction = self.equation.reaction
        return reaction.on(self._reordered(reaction.values))

    def at_view(self, state: Floats) -> Floats:
        return state[:, self._order]

    def transport_fields(self, D: float, state: Floats) -> dict[str, Floats]:
        return {name: own[self._order] for name, own in self._openings.fields(D, state[0]).items()}

    def losses(self, D: float, state: Floats) -> Floats:
        return self._openings.losses(D, state[0])

    def addresses(self) -> Floats:
        return self.pixels.places(self._own)[self._order].astype(float)

    def fisher_information(self, v: Floats) -> float:
        a, b = self.space.numbering.scatter_forward(v)[self.space.links.T]
        conductances = self.space.conductances(self.equation.reaction.values.get("mobility"))
        return self.space.comm.sum(float(conductances @ ((1 - b / a) * (a / b - 1))))
