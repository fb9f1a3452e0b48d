"""The dual-weighted residual estimator (Becker and Rannacher), from equilibrated primal and dual fluxes.

Let v be the computed state and e its error. Near v, growth is g - c e + N(e), and J = D a + c is the
Jacobian. The dual solution z* of J z* = γ tells how the total responds to a source at each place. With the
residual R(φ) = ∫ g φ - D a(v, φ), the error of the total is exactly

    ∫ γ e = R(z*) + ∫ z* N(e).

The computed dual solution z has the residual R*(φ) = ∫ γ φ - J(φ, z), and R(z*) = R(z) + R(J⁻¹ R*).
Fluxes represent R and R* by fields χ and χ*, whose norms bound theirs. By the parallelogram law,

    R(J⁻¹ R*) lies within |χ| |χ*|/2 of (χ, χ*)/2.

With a flow, J is not symmetric and has no norm of its own. The residuals are then measured with the potential
|c|, and what the flow amplifies is left to z.

docs/method/accuracy.md says which steps are bounds, and which are estimates.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask, each
from ecodiffuse.discrete.equation import Equation, Motion
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.problem import RefinableProblem
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.discrete.reconstruction import CORE, Block, Equilibrated, FluxBlock, Residuals
from ecodiffuse.errors import Breakdown
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.estimation.equilibration import Auxiliary, FluxEquilibration
from ecodiffuse.estimation.indicators import EquilibratedBlock, cell_terms, stability_margins
from ecodiffuse.estimation.linearisation import Linearisation, LocalEquilibrium, linearise
from ecodiffuse.estimation.washout import doubtful_population, footholds, response_residuals, washout_margins
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.stability import shows_instability
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.timing import stage

_LIFTS = (0.0, 1 / 64, 1 / 8, 1.0)
"""The shares by which the potential is raised in turn, until the operator is positive definite."""
_LEAST_RATE = 1e-8
"""Of the habitat's mean rate. Where growth is slower still, it is taken to be this fast."""
_ROUNDING = 1e-13
"""Two quadratures whose means differ by less than this fraction count as equal."""
_STIFFEST = 1e18
"""The greatest ratio of dispersal to growth. A lower D only widens the bound, and keeps rounding out."""


class PrimalDual(NamedTuple):
    """A state and its dual solution, at the local unknowns."""

    D: float
    v: Floats
    z: Floats
    active: Mask
    """As (species, cells). In a component where a species cannot live, both are taken to be zero."""
    preconditioner: Auxiliary | None
    jacobian: Jacobian

    def on(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """The (species, v and z, nodes, cells) values, then v and z at the points."""
        nodes = np.array([[block.nodes(v), block.nodes(z)] for v, z in zip(self.v, self.z, strict=True)])
        nodes *= self.active[:, None, None, block.cells]
        return nodes, each(block.at_points, nodes[:, 0]), each(block.at_points, nodes[:, 1])


class DualWeightedResidual:
    @stage("error estimate")
    def __init__(self, problem: RefinableProblem, solver: SteadyStateSolver) -> None:
        self.solver, self.equation, space, reaction = solver, solver.equation, solver.space, solver.reaction
        self.comm, self.fluxes = space.comm, problem.reconstruction()
        self.equilibrate = FluxEquilibration(
            self.fluxes, space, uniform="mobility" not in reaction.values, local=self.equation.flows
        )
        self.blocks, self.cells = self.fluxes.blocks, len(self.fluxes.components.labels)
        self.equilibria = [LocalEquilibrium(reaction.on(block.values)) for block in self.blocks]
        self.own_equilibrium = LocalEquilibrium(reaction)
        self.coarse = [(block, reaction.on(values)) for block, values in self.fluxes.coarse]
        self.capacity = self._total([local.capacity for local in self.equilibria])
        rate = self._total([local.rho.max(axis=0) for local in self.equilibria]) or 1.0
        self.mean_rate = rate / self.comm.sum(space.weights.sum())
        for local in [*self.equilibria, self.own_equilibrium]:
            np.maximum(local.rho, _LEAST_RATE * self.mean_rate, out=local.rho)
        self.greatest_D = _STIFFEST * rate / (self.comm.sum(self.equation.dispersal.diagonal.sum()) or 1.0)
        self.inhabited = self._components_with([local.inhabited for local in self.equilibria])

    def _by_cell(self, values: list[Floats]) -> Floats:
        """The integrals of values at the points of each block."""
        integrals = np.empty(self.cells)
        for block, own in zip(self.blocks, values, strict=True):
            integrals[block.cells] = block.integrals(own)
        return integrals

    def _total(self, values: list[Floats]) -> float:
        return float(self.comm.sum(self._by_cell(values).sum()))

    def _components_with(self, present: list[Mask]) -> Mask:
        """As (species, cells): whether the species is present at any point of the cell's component."""
        components = self.fluxes.components
        amounts = [components.sum(self._by_cell(list(row))) for row in zip(*present, strict=True)]
        return (np.array(amounts) > 0)[:, components.labels]

    @stage("error estimate")
    def __call__(self, solution: Solution) -> tuple[Enclosure, Floats]:
        assert solution.state is not None
        D = min(float(solution.D[0]), self.greatest_D)
        accuracy = float(solution.noise[0] / (solution.total[0] + self.capacity + TINY))
        found = []
        with np.errstate(over="ignore", invalid="ignore") if self.equation.flows else nullcontext():
            for lift in _LIFTS[:-1]:
                with suppress(Breakdown):
                    found.append(self._enclose(self.with_dual(D, solution.state, lift, accuracy), lift))
                    # A flow can make z so large that a lifted operator, which cannot amplify, does better.
                    if not self.equation.flows or found[0][0].radius < self.capacity:
                        return found[0]
                    break
            found.append(self._enclose(self.with_dual(D, solution.state, _LIFTS[-1], accuracy), _LIFTS[-1]))
        return min(found, key=lambda own: np.nan_to_num(own[0].radius, nan=np.inf))

    @cached_property
    def _adjoint(self) -> LinearSolver:
        """For the transposed Jacobian, which needs a preconditioner of its own if there is a flow."""
        return LinearSolver(algebra_for(self.equation)) if self.equation.flows else self.solver.newton.linear

    @cached_property
    def _without_flow(self) -> tuple[Equation, LinearSolver]:
        still = replace(self.equation, motions=(Motion(self.equation.dispersal),))
        return still, LinearSolver(algebra_for(still))

    def _auxiliary(self, jacobian: Jacobian) -> LinearMap:
        """A rough inverse of the operator of the fluxes, on the solver's space."""
        if jacobian.symmetric:
            return self.solver.newton.linear.approximate_inverse(jacobian)
        still, linear = self._without_flow
        weight = _weight_with_flow(jacobian.reaction, self.own_equilibrium)
        return linear.approximate_inverse(still.jacobian(jacobian.terms[0].factors[0], weight))

    def with_dual(self, D: float, state: Floats, lift: float = 0.0, accuracy: float = 0.0) -> PrimalDual:
        """Solve Jᵀ z = γ on the solver's own space."""
        solver, space = self.solver, self.solver.space
        c = Linearisation(self.own_equilibrium, each(space.at_points, state), np.inf, lift).jacobian
        if len(state) == 1:  # a component without a source may have no growth at all
            barren = space.components.of_points.expand(solver.barren)
            c = np.where(barren, abs(c) + _LEAST_RATE * self.mean_rate, c)
        load = np.zeros_like(state)
        load[-1] = space.load(solver.reaction.preference)
        linear, accuracy = self._adjoint, max(accuracy, 1e-9, 100 * solver.newton.accuracy)
        jacobian = self.equation.jacobian(np.array([D]), c)
        dual = linear.inverse(transposed := jacobian.transpose())(
            load, each(space.components.sum, load), lambda size: accuracy * size
        )
        if not np.isfinite(self.comm.sum(dual.sum())):
            raise Breakdown("the Jacobian is singular")
        if (
            self.equation.flows
            and lift < _LIFTS[-1]
            and shows_instability(transposed, dual[0], load[0]).any()
        ):
            raise Breakdown("the Jacobian is unstable")

        v, z = (each(space.numbering.scatter_forward, owned) for owned in (state, dual))
        if len(state) == 1:
            return PrimalDual(D, v, z, self.inhabited, partial(self._auxiliary, jacobian), jacobian)
        # The dispersal of a resource can make a source for its consumer.
        present = [np.array([block.at_points(block.nodes(row)) != 0 for row in v]) for block in self.blocks]
        return PrimalDual(D, v, z, self.inhabited | self._components_with(present), None, jacobian)

    def balance(self, pair: PrimalDual, lift: float = 0.0) -> Iterator[EquilibratedBlock]:
        """Equilibrate both residuals. It raises Breakdown unless the Jacobian is positive definite."""
        rates, points = pair.D * self.equation.speeds, []
        residuals: list[list[Residuals]] = [[] for _ in rates]
        for block, local in zip(self.blocks, self.equilibria, strict=True):
            nodes, v, z = pair.on(block)
            linear = _linearisation(block, local, v, rates, lift)
            dual_sources = -np.einsum("jip,jp->ip", linear.jacobian, z)
            dual_sources[-1] += block.values["preference"]
            if block.flow:
                dual_sources[-1] += block.flow.derivative(nodes[-1, 1])
            if not pair.active[:, block.cells].all():
                active = np.array([block.expand(row) for row in pair.active[:, block.cells]])
                dual_sources *= active
                linear.delta *= active
                linear.potential = np.where(active, linear.potential, self.mean_rate)
                linear.weight = np.where(active, linear.weight, self.mean_rate)
            for i, own in enumerate(residuals):
                own.append(
                    Residuals(linear.weight[i], np.array([linear.growth[i], dual_sources[i]]), nodes[i])
                )
            points.append((block, nodes, z, linear))
        if len(rates) == 1 and self.comm.any([own.potential.min(initial=0) < 0 for own in residuals[0]]):
            fluxes = [self._certified(rates[0], residuals[0], pair.preconditioner)]
        else:
            fluxes = [
                self.equilibrate(D, own, pair.preconditioner) for D, own in zip(rates, residuals, strict=True)
            ]
        for on_block, species in zip(points, zip(*fluxes, strict=True), strict=True):
            yield EquilibratedBlock(*on_block, species)

    def _certified(
        self, D: float, residuals: list[Residuals], preconditioner: Auxiliary | None
    ) -> Iterator[Equilibrated]:
        """Equilibrate where c < 0 in places, and test that J is positive definite all the same.

        By the maximum principle, it is just if its response to a positive source is positive in those places.
        """
        probed = [
            Residuals(c, np.vstack([sources, np.ones(len(c))]), np.concatenate([nodes, 0 * nodes[:1]]))
            for c, sources, nodes in residuals
        ]
        unstable = False
        for block, own, found in zip(
            self.blocks, residuals, self.equilibrate(D, probed, preconditioner), strict=True
        ):
            grows, response = own.potential < 0, found.correction[2]
            if not self.equation.dispersal.conserves:  # it falls to 0 at a hostile edge, and may dip below
                response = block.expand(block.integrals(response * grows))
            unstable |= bool((grows & (response <= 0)).any())
            yield Equilibrated(
                found.mismatch[:2, :2], found.correction[:2], found.oscillation[:2], found.unsolved[:2]
            )
        if self.comm.any(unstable):
            raise Breakdown("the Jacobian is not positive definite")

    def _enclose(self, pair: PrimalDual, lift: float) -> tuple[Enclosure, Floats]:
        corrected, misplaced, centres, radii, indicators, amounts, margins = np.zeros((7, self.cells))
        held = np.zeros((3, self.cells))
        for equilibrated in self.balance(pair, lift):
            block, linear, cells = equilibrated.block, equilibrated.linear, equilibrated.block.cells
            integrand = _corrected_excess(linear.local.reaction, linear.v, equilibrated.z, linear.growth)
            corrected[cells] = block.integrals(integrand)
            if block.misplaced:
                misplaced[cells] = block.misplaced * block.integrals(abs(integrand))
            if CORE in block.values:  # the population in a core is not the true one
                sizes = block.values["preference"] * abs(linear.v[-1]) + linear.local.capacity
                misplaced[cells] += block.integrals(sizes * (block.values[CORE] > 0))
            amounts[cells] = block.integrals(abs(linear.v[-1]))
            if len(linear.v) == 1 and not (amounts[cells].all() or block.flow):
                margins[cells] = stability_margins(equilibrated, pair.D)
            if block.flow:
                held[:, cells] = footholds(equilibrated, pair.D)
            rates = pair.D * self.equation.speeds
            centres[cells], radii[cells], indicators[cells] = cell_terms(
                equilibrated, rates, self.mobility_error[cells]
            )

        components = self.fluxes.components
        empty = (components.sum(amounts) == 0) & (components.sum(pair.active[-1].astype(float)) > 0)
        if empty.any() and lift < _LIFTS[-1]:
            sure = self._washout_is_sure(pair, lift) if self.equation.flows else components.sum(margins) >= 0
            if not sure[empty].all():
                raise Breakdown("an empty component may be unstable")
        quadrature = misplaced + self._quadrature_errors(pair, corrected)
        centre, radius, uncertainty = self.comm.sum(
            [(corrected + centres).sum(), radii.sum(), quadrature.sum()]
        )
        high = centre + radius + uncertainty
        doubtful = doubtful_population(components, *held) if self.equation.flows else np.zeros(1)
        # No total is negative.
        low = max(centre - radius - self.comm.sum(doubtful.sum()), -self.capacity) - uncertainty
        return Enclosure(float(min(low, high)), float(high)), indicators + quadrature + doubtful / 2

    def _washout_is_sure(self, pair: PrimalDual, lift: float) -> Mask:
        """For each component. See `washout.py`."""
        space, rates = self.solver.space, np.array([pair.D])
        load = space.load(self.solver.reaction.preference)[None]
        solve = self.solver.newton.linear.inverse(pair.jacobian)
        p = space.numbering.scatter_forward(
            solve(load, each(space.components.sum, load), lambda size: 1e-6 * size)[0]
        )
        sources = 1 / self.comm.max(np.array([abs(x).max(initial=0) for x in (p, pair.z)]))
        responses, residuals = pair._replace(v=sources[0] * p[None], z=sources[1] * pair.z), []
        for block, local in zip(self.blocks, self.equilibria, strict=True):
            linear = _linearisation(block, local, pair.on(block)[1], rates, lift)
            residuals.append(response_residuals(block, linear, responses.on(block)[0][0], sources))
        fluxes = self.equilibrate(pair.D, residuals, pair.preconditioner)
        G, correction, radius = map(
            self.fluxes.components.sum, washout_margins(self.blocks, residuals, fluxes, pair.D, sources[0])
        )
        return correction + radius < G / 2

    def _quadrature_errors(self, pair: PrimalDual, corrected: Floats) -> Floats:
        """Each cell's share. They are judged by the change from a poorer rule."""
        changes = corrected.copy()
        for block, reaction in self.coarse:
            _, v, z = pair.on(block)
            growth = linearise(reaction, v)[0]
            changes[block.cells] -= block.integrals(_corrected_excess(reaction, v, z, growth))
        net, gross, squares = self.comm.sum([changes.sum(), abs(changes).sum(), float(changes @ changes)])
        # Over many cells, as with the pixels of a large raster, the scatter adds up like a random walk.
        return abs(changes) * min(1, (abs(net) + 3 * np.sqrt(squares)) / (gross + TINY))

    @cached_property
    def mobility_error(self) -> Floats:
        """In each cell: by what fraction the two rules differ in the mean mobility or its inverse."""
        means = np.ones((2, 2, self.cells))
        fine = [(block, block.values) for block in self.blocks]
        for own, blocks in zip(means, (fine, self.fluxes.coarse), strict=True):
            for block, values in blocks:
                if (mobility := values.get("mobility")) is not None:
                    own[:, block.cells] = [_means(block, x) for x in (mobility, 1 / mobility)]
        uncertainty = np.minimum(abs(means[1] / means[0] - 1).max(axis=0), 1)
        for block in self.blocks if CORE in self.solver.reaction.values else ():
            uncertainty[block.cells] += _means(block, block.values[CORE])
        return uncertainty * (uncertainty > _ROUNDING)


def _linearisation(
    block: FluxBlock, local: LocalEquilibrium, v: Floats, rates: Floats, lift: float
) -> Linearisation:
    """A cell keeps a population from growing on its own by its dispersal, and by the flow through it."""
    emptying = np.outer(rates, block.stiffness)
    if block.flow is None:
        return Linearisation(local, v, emptying, lift)
    linear = Linearisation(local, v, emptying + block.flow.flushing, lift)
    linear.weight = _weight_with_flow(linear.potential, local)
    return linear


def _weight_with_flow(c: Floats, local: LocalEquilibrium) -> Floats:
    """With this potential, an error's influence dies away as fast as a stable flow can amplify it."""
    return np.maximum(abs(c), local.rho / 4)


def _means(block: Block, values: Floats) -> Floats:
    """Over each cell."""
    return block.integrals(values) / block.integrals(np.ones(len(values)))


def _corrected_excess(reaction: Reaction, v: Floats, z: Floats, growth: Floats) -> Floats:
    """u - K + g z. Its integral, less D a(v, z), is the excess plus R(z)."""
    return reaction.preference * v[-1] - reaction.capacity + np.einsum("ip,ip->p", growth, z)
