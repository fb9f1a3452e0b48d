"""A model on a lattice."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Motion
from ecodiffuse.discrete.lattice.openings import LatticeOpenings
from ecodiffuse.discrete.lattice.space import LatticeSpace, own_pixels
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.pixels import in_pixels, on_faces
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
        given = Coefficients(model)
        fenced = values["mobility"] == 0 if given.has_fences else np.zeros(len(self._own), dtype=bool)
        self.space = space = LatticeSpace(pixels, fenced, comm)
        self._order = space.numbering.order
        values = self._reordered(values)
        self._assemble(space, given, values, lambda: values)
        if isinstance(openings := self.equation.motions[-1].openings, LatticeOpenings):
            self.boundaries = openings.parts

    def _motion(self, given: Coefficients, mover: Mover, values: Values) -> Motion:
        model = given.model
        if not (model.velocities or model.boundaries):
            return Motion(self.space.dispersal(values.get("mobility")))
        openings = LatticeOpenings(self.space, self.pixels, model, mover.flow, values)
        return Motion(
            self.space.dispersal(values.get("mobility"), openings.permeable), openings.transport, openings
        )

    def _on_edge(self, names: Sequence[str]) -> dict[str, Floats]:
        openings, found = self.equation.motions[-1].openings, {}
        with self.space.comm.shared_errors():
            for name in names:
                assert isinstance(openings, LatticeOpenings)
                entry = self.given.entry_of(name)
                chosen = openings.numbers == entry if entry else openings.numbers > 0
                found[name] = on_faces(self.given.model, name, self.pixels, self._own, chosen)
        return found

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

    def transport_fields(self, D: float, state: Floats, t: float = 0.0) -> dict[str, Floats]:
        motion, rate, diffusing, v = self._last_species(D, state, t)
        assert isinstance(motion.openings, LatticeOpenings)
        return {name: own[self._order] for name, own in motion.openings.fields(rate, diffusing, v).items()}

    def losses(self, D: float, state: Floats, t: float = 0.0) -> Floats:
        motion, rate, diffusing, v = self._last_species(D, state, t)
        assert isinstance(motion.openings, LatticeOpenings)
        return motion.openings.losses(rate, diffusing, v)

    def addresses(self) -> Floats:
        return self.pixels.places(self._own)[self._order].astype(float)

    def fisher_information(self, v: Floats) -> float:
        a, b = self.space.numbering.scatter_forward(v)[self.space.links.T]
        conductances = self.space.conductances(self.equation.reaction.values.get("mobility"))
        return self.space.comm.sum(float(conductances @ ((1 - b / a) * (a / b - 1))))
