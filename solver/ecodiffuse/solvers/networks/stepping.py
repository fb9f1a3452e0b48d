"""Time steps on patches, by SciPy's Radau IIA method."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import Radau

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown
from ecodiffuse.relaxation import fastest_rate
from ecodiffuse.solvers.networks.factors import JacobianMatrices
from ecodiffuse.solvers.start import least_sizes

_MOST_FOLDS = 100
"""A founding population is followed down to e to the minus this, times the usual absolute tolerance."""


def integrate(
    equation: Equation, matrices: JacobianMatrices,
    D: Floats, state: Floats, times: Sequence[float], tolerance: float,
) -> Iterator[tuple[float, Floats]]:  # fmt: skip
    shape = state.shape
    inverse_mass = 1 / equation.mass(np.ones(shape)).ravel()

    def change(t: float, y: Floats) -> Floats:
        return equation.at(t).change(D, y.reshape(shape)).ravel() * inverse_mass

    def jacobian(t: float, y: Floats) -> Floats | sparse.sparray:
        now, state = equation.at(t), y.reshape(shape)
        matrix = matrices(now.jacobian(D, now.reaction.linearise(now.density(state))[1], state))
        if sparse.issparse(matrix):
            return sparse.diags_array(-inverse_mass) @ matrix
        return -inverse_mass[:, None] * matrix[0]

    # However few reach a patch where they can grow, they found its population in time. So they are followed.
    reaction = equation.reaction
    rates = reaction.per_head_of_each(np.zeros(shape))
    if reaction.is_community or equation.in_time:  # any species may find a place to grow later on
        rates = np.full(shape, fastest_rate(reaction.linearise(equation.density(state))[1], 1.0).max())
        rates += _MOST_FOLDS / (times[-1] - times[0]) * bool(equation.in_time)
    elif len(state) > 1:
        rates[1] = reaction.per_head_of_each(reaction.default_start() * [[1], [0]])[1]
    founding = np.exp(-np.minimum(rates.max(initial=0) * (times[-1] - times[0]), _MOST_FOLDS) * (rates > 0))

    least = least_sizes(equation, state, times)[:, None]

    def floor(state: Floats) -> Floats:
        """The absolute tolerance. It follows the crash of a species that can recover."""
        return (1e-6 * tolerance * (equation.sizes(state)[:, None] * founding + least) + 1e-290).ravel()

    step = None
    for start, end in pairwise(times):
        with np.errstate(all="ignore"):
            stepper = Radau(
                change, start, state.ravel(), end, jac=jacobian,
                rtol=max(tolerance, 1e-13), atol=floor(state), first_step=step and min(step, end - start),
            )  # fmt: skip
        longest = 0.0
        while stepper.status == "running":
            try:
                with np.errstate(all="ignore"):
                    stepper.step()
            except (ValueError, RuntimeError):  # a Jacobian that is not finite, or singular
                stepper.status = "failed"
            if stepper.status == "failed":
                raise Breakdown("the time step fell to nothing")
            state, longest = stepper.y.reshape(shape), max(longest, stepper.step_size)
            stepper.atol = np.where(rates.ravel() > 0, floor(state), stepper.atol)
            yield stepper.t, state
        step = longest
