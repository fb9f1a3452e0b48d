"""Time steps on patches, by SciPy's Radau IIA method."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import Radau

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equations import Equations
from ecodiffuse.discrete.space import Breakdown

_MOST_FOLDS = 100


def integrate(
    equations: Equations, matrix: Callable[[Floats, Floats], Any],
    D: Floats, state: Floats, times: Sequence[float], tolerance: float,
) -> Iterator[tuple[float, Floats]]:  # fmt: skip
    shape = state.shape
    inverse_mass = np.broadcast_to(1 / equations.preference, shape).ravel()

    def change(_: float, y: Floats) -> Floats:
        return equations.change(D, y.reshape(shape)).ravel() * inverse_mass

    def jacobian(_: float, y: Floats) -> Any:
        decay = equations.react(equations.density(y.reshape(shape)))[1]
        system = matrix(np.outer(equations.speeds, D), decay)
        return (
            sparse.diags_array(-inverse_mass) @ system
            if sparse.issparse(system)
            else -inverse_mass[:, None] * system[0]
        )

    # However few reach a patch where they can grow, they found its population in time. So they are followed.
    law, values = equations.law, equations.space.values
    rates = law.rates(np.zeros(shape), values)
    if len(state) > 1:
        rates[1] = law.rates(law.start(values) * [[1], [0]], values)[1]
    founding = np.exp(-np.minimum(rates.max(initial=0) * (times[-1] - times[0]), _MOST_FOLDS) * (rates > 0))

    def floor(state: Floats) -> Floats:
        """The absolute tolerance. It follows the crash of a species that can recover."""
        return (1e-6 * tolerance * equations.sizes(state)[:, None] * founding + 1e-290).ravel()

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
