"""How much the total of each row of a sweep gains, for each unit of a coefficient that is added."""

from collections.abc import Iterator

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.sensitivity import local_terms_of_sum
from ecodiffuse.errors import Breakdown, InputError, SolveError
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.solvers.adjoint import Adjoint, rounding_in_dual
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.timing import stage

SENSITIVITY = "sensitivity"
"""The name of the column, and of the field."""
_KEPT = 5
"""The dual solutions of so many rows predict the next."""
_OVER_NEWTON, _FINEST, _COARSEST = 200, 1e-11, 1e-5
"""The dual's relative error is this multiple of the steady state's, within these limits."""
_MOST_ROUNDING = 1e-3


class RowSensitivity:
    """One more linear solve for each row."""

    def __init__(self, problem: DiscreteProblem, solver: SteadyStateSolver) -> None:
        self.problem, self.solver, newton = problem, solver, solver.newton
        accuracy = float(np.clip(_OVER_NEWTON * newton.accuracy, _FINEST, _COARSEST))
        self.adjoint = Adjoint(solver.equation, newton.linear, accuracy, _KEPT)

    @stage("sensitivity")
    def __call__(self, solution: Solution, *, field: bool) -> tuple[float, dict[str, Floats]]:
        """The column's value, and the field if that is wanted."""
        solver, D = self.solver, solution.D
        require_regular(solver, "output.sensitivity")
        if solution.root is None:
            shown = solver.reaction.on(self.problem.view_reaction.values) if field else None
            total = float(solver.space.integral(_in_isolation(solver.reaction))[0])
            return total, {SENSITIVITY: _in_isolation(shown)} if shown else {}
        if (rounding := rounding_in_dual(solver.equation, D, solution.root)) > _MOST_ROUNDING:
            raise SolveError(
                f"at D = {D[0]:.6g} rounding would swamp the sensitivity. The habitat is as good as mixed "
                f"there, so end the sweep at D = {D[0] * _MOST_ROUNDING / rounding / 10:.1g}."
            )
        try:
            found = self.adjoint(solver.newton, D, solution.root)
        except Breakdown as error:
            raise SolveError(
                f"the total has no sensitivity at D = {D[0]:.6g}: {error}. Try another D."
            ) from None
        return found.integral(), {SENSITIVITY: found.in_view(self.problem)} if field else {}


def require_regular(solver: SteadyStateSolver, key: str) -> None:
    if not solver.is_regular:
        raise InputError(
            f"{key}: it needs a steady state that a small change of the start does not move. Here the end "
            "depends on the path, or some species piles up for ever. Compare runs with other coefficients."
        )


def _in_isolation(reaction: Reaction) -> Floats:
    """Without dispersal each place is at its own equilibrium, and has a dual problem of its own."""
    u = reaction.equilibrium()[-reaction.species :]
    absent = (u == 0) & (reaction.derivative(u) == 0)
    c, source = reaction.linearise(u)[1], np.zeros(u.shape)
    c[np.diag_indices(len(u))] = np.where(absent, 1.0, c.diagonal().T)
    source[-1] = reaction.preference
    z = np.einsum("pij,jp->ip", np.linalg.pinv(c.T), source)
    v = u / [reaction.preference_of(i) for i in range(len(u))]
    return local_terms_of_sum(reaction, v, z, harvested=False)


def notes_on_derivative(problem: DiscreteProblem, name: str) -> Iterator[str]:
    """What the chain rule leaves out. `name` is the coefficient as the user calls it."""
    given, equation = problem.given, problem.equation
    if keys := given.jumping_followers:
        yield (
            f"A step in {' and '.join(keys)} depends on {name}. The derivative by {name} leaves out that "
            "the step moves. To count it, smooth the step with tanh."
        )
    mobilities = (equation.reaction.values[own] for own in given.mobilities & given.followers)
    if equation.space.comm.any([not own.all() for own in mobilities]):
        yield "A fence stays a fence: the derivative adds no mobility where there is none."
