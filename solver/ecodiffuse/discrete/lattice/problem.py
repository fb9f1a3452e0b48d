"""A model on a lattice."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Motion
from ecodiffuse.discrete.lattice.movement_derivative import LatticeMovementDerivative
from ecodiffuse.discrete.lattice.openings import LatticeOpenings
from ecodiffuse.discrete.lattice.space import LatticeSpace, own_pixels
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.pixels import in_pixels, on_faces
from ecodiffuse.discrete.places import Places
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.design import Design, other_places
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.timing import stage


class LatticeProblem(DiscreteProblem):
    @stage("assembly")
    def __init__(self, pixels: PixelSet, keep: str | None, model: Model, comm: Communicator) -> None:
        self.pixels, self._keep, self._own = pixels, keep, own_pixels(len(pixels), comm)
        with comm.shared_errors():  # a finer raster among the bounds must not change how the rest is sampled
            values = in_pixels(Coefficients(replace(model, bounds={})), keep, pixels, self._own)
        values.setdefault("preference", np.broadcast_to(1.0, len(self._own)))
        given = Coefficients(model)
        fenced = values["mobility"] == 0 if given.has_fences else np.zeros(len(self._own), dtype=bool)
        self.space = space = LatticeSpace(pixels, fenced, comm)
        self._order = space.numbering.order
        values = self._reordered(values)
        self._assemble(space, given, values, lambda: values)
        if isinstance(openings := self.equation.motions[-1].openings, LatticeOpenings):
            self.boundaries = openings.parts
        self.notes = [
            other_places(given.key(key), "pixels")
            for key, part in given.parts.items()
            if isinstance(part, Design)
            and key not in model.designs
            and (len(part.values) != len(pixels) or comm.any(not part._nearest(self.places.centres)[1]))
        ]

    def _motion(self, given: Coefficients, mover: Mover, values: Values) -> Motion:
        model = given.model
        if not (model.velocities or model.boundaries):
            return Motion(self.space.dispersal(values.get("mobility")))
        openings = LatticeOpenings(self.space, self.pixels, model, mover.flow, values)
        return Motion(
            self.space.dispersal(values.get("mobility"), openings.permeable), openings.transport, openings
        )

    def _movement_derivative(
        self, given: Coefficients, mover: Mover, values: Values, motion: Motion
    ) -> LatticeMovementDerivative:
        openings = motion.openings if isinstance(motion.openings, LatticeOpenings) else None
        return LatticeMovementDerivative(self.space, values, openings)

    def _on_edge(self, names: Sequence[str]) -> dict[str, Floats]:
        openings, found = self.equation.motions[-1].openings, {}
        with self.space.comm.shared_errors():
            for name in names:
                assert isinstance(openings, LatticeOpenings)
                entry = self.given.entry_of(name)
                chosen = openings.numbers == entry if entry else openings.numbers > 0
                found[name] = on_faces(self.given.model, name, self.pixels, self._own, chosen)[name]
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

    @cached_property
    def places(self) -> Places:
        """In the order of the unknowns."""
        return Places(self.space.weights, self.pixels.in_habitat(self.addresses() + 0.5))

    def means(self, name: str) -> Floats:
        with self.space.comm.shared_errors():
            return in_pixels(self.given.only(name), self._keep, self.pixels, self._own)[name][self._order]

    def mean_around(self, values: Floats, weights: Floats) -> Floats:
        """Each link counts the pixels at both of its ends."""
        numbering, links = self.space.numbering, self.space.links

        def around(own: Floats) -> Floats:
            by_link = numbering.scatter_forward(own)[links].sum(axis=1)
            return numbering.scatter_reverse(
                np.bincount(links.ravel(), np.repeat(by_link, 2), numbering.local) + 0.0
            )

        measures = around(weights)
        return np.divide(around(values * weights), measures, out=values.copy(), where=measures > 0)

    def _with_model(self, model: Model) -> "LatticeProblem":
        return LatticeProblem(self.pixels, self._keep, model, self.space.comm)

    def addresses(self) -> Floats:
        return self.pixels.places(self._own)[self._order].astype(float)

    def fisher_information(self, v: Floats) -> float:
        a, b = self.space.numbering.scatter_forward(v)[self.space.links.T]
        conductances = self.space.conductances(self.equation.reaction.values.get("mobility"))
        return self.space.comm.sum(float(conductances @ ((1 - b / a) * (a / b - 1))))
