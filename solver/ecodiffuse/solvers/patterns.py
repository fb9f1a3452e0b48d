"""Seeded patterns of every scale, from which an optimisation starts.

They are the Ritz vectors of the dispersal operator A in a Krylov space of (D A + c)⁻¹ M, grown from noise.
On a line they are the waves cos kπx. In the plane each is a random field with a narrow band of wavelengths.
They lie closest around the length √(D/c), which is the scale of the fragments that pay.
"""

from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation, Motion
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.timing import stage

_DIMENSION = 48
_LINEAR_ACCURACY = 1e-4
_EXHAUSTED = 1e-8
"""A vector that keeps less of its norm than this, once it is made orthogonal, adds nothing to the space."""


@stage("patterns")
def patterns(equation: Equation, D: float, rate: float, noise: Floats) -> Floats:
    """As rows over the unknowns, from the widest to the finest. `noise` is at the quadrature points."""
    space, A = equation.space, equation.dispersal
    still = replace(equation, motions=(Motion(A),), reaction=equation.reaction.reduced())
    jacobian = still.jacobian(np.array([D]), np.full((1, 1, len(space.weights)), rate))
    solve, mass = (
        LinearSolver(algebra_for(still)).inverse(jacobian),
        space.multiplication(np.ones(len(noise))),
    )
    basis, weighted = np.zeros((2, _DIMENSION, space.numbering.owned))
    source, count = space.load(noise), 0
    while count < _DIMENSION:
        (v,) = solve(source[None], space.components.sum(source)[None], lambda size: _LINEAR_ACCURACY * size)
        v /= np.sqrt(space.comm.sum(float(v @ mass.apply(v))))
        for _ in range(2):  # Gram and Schmidt's method, twice
            v -= space.comm.sum(weighted[:count] @ v) @ basis[:count]
        norm = np.sqrt(abs(space.comm.sum(float(v @ (source := mass.apply(v))))))
        if not norm > _EXHAUSTED:
            break
        basis[count], weighted[count] = v / norm, (source := source / norm)
        count += 1
    projected = space.comm.sum(np.array([basis[:count] @ A.apply(v) for v in basis[:count]]))
    vectors = space.comm.allgather(np.linalg.eigh(projected + projected.T)[1])[0]
    return (vectors * np.where(vectors[0] < 0, -1, 1)).T @ basis[:count]
