"""Time steps on a mesh, by PETSc's third-order, L-stable Rosenbrock-W method."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.equations import Equations, each
from ecodiffuse.discrete.linear import Linear
from ecodiffuse.discrete.space import Breakdown

_MOST_REUSES = 25


class _System:
    """What PETSc calls: the residual M v' - change, and a solve with its Jacobian."""

    def __init__(self, equations: Equations, D: Floats, tolerance: float) -> None:
        self.equations, self.D, self.reduction = equations, D, min(1e-4, 0.1 * tolerance**0.75)
        self.linear = Linear(equations.space, local=True)
        self.broke_down, self.shift, self.age = False, 0.0, 0

    def state(self, vector: Any) -> Floats:
        return vector.array_r.reshape(self.equations.species, -1)

    def residual(self, _: Any, __: float, v: Any, speed: Any, result: Any) -> None:
        equations = self.equations
        inertia = each(equations.space.load, equations.density(self.state(speed)))
        values = (inertia - equations.change(self.D, self.state(v))).ravel()
        self.broke_down |= equations.space.comm.any(~np.isfinite(values))
        result.array_w[:] = 0 if self.broke_down else values

    def jacobian(self, _: Any, __: float, v: Any, ___: Any, shift: float, *____: Any) -> None:
        equations, self.age = self.equations, self.age + 1
        # A W-method keeps its order with an old Jacobian, so one factorisation serves many equal steps.
        if abs(shift - self.shift) < 1e-9 * shift and self.age < _MOST_REUSES and not self.linear.methods:
            return
        self.shift, self.age = shift, 0
        decay = equations.react(equations.density(self.state(v)))[1]
        for i, preference in enumerate(equations.preference):
            decay[i, i] += shift * preference
        self.solve = self.linear.inverse(self.D, decay, equations.speeds)

    def apply(self, _: Any, right: Any, result: Any) -> None:
        b = self.state(right)
        try:
            sums = each(self.equations.space.pieces.sum, b)
            result.array_w[:] = self.solve(b, sums, lambda size: self.reduction * size).ravel()
        except Breakdown:  # the step is too long for this growth rate
            result.array_w[:], self.broke_down = 0, True


def integrate(
    equations: Equations, D: Floats, state: Floats, times: Sequence[float], tolerance: float
) -> Iterator[tuple[float, Floats]]:
    space, system = equations.space, _System(equations, D, tolerance)
    v = PETSc.Vec().createMPI((state.size, None), comm=space.comm.mpi)
    v.array_w[:] = state.ravel()
    floor = v.duplicate()
    shell = PETSc.Mat().createPython((v.sizes, v.sizes), system, comm=space.comm.mpi)
    shell.setUp()

    ts = PETSc.TS().create(space.comm.mpi)
    ts.setType("rosw")
    ts.setIFunction(system.residual, v.duplicate())
    ts.setIJacobian(system.jacobian, shell)
    ksp = ts.getSNES().getKSP()
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(system)
    ts.setSolution(v)
    ts.setTime(times[0])
    ts.setMaxTime(1e300)
    ts.setMaxSteps(2**30)
    ts.setMaxSNESFailures(-1)
    ts.setMaxStepRejections(100)
    ts.setErrorIfStepFails(False)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setFromOptions()

    # PETSc's limits on the step are absolute, so it works best from a first step of the right size.
    haste = (equations.sizes(equations.change(D, state) / space.mass) / (equations.sizes(state) + TINY)).max()
    t, step = times[0], min(times[1] - times[0], tolerance ** (1 / 3) / (haste + TINY))
    ts.setStepLimits(1e-300, 1e300)
    try:
        for end in times[1:]:
            while t < end:
                floor.array_w[:] = np.repeat(
                    0.1 * tolerance * equations.sizes(state) + 1e-290, state.shape[1]
                )
                ts.setTolerances(rtol=tolerance, atol=floor)
                parts = np.ceil((end - t) / step * (1 - 1e-9))
                ts.setTime(0.0)  # the equations are autonomous, and this way the step taken is exact
                ts.setTimeStep(tried := (end - t) / parts)
                with np.errstate(all="ignore"):
                    ts.step()
                if ts.getConvergedReason() < 0 or t + ts.getTime() == t:
                    raise Breakdown("the time step fell to nothing")
                if system.broke_down:
                    v.array_w[:], step, system.broke_down = state.ravel(), tried / 4, False
                    ts.restartStep()
                    continue
                t = end if parts == 1 and ts.getTime() == tried else t + ts.getTime()
                taken, advised, state = ts.getTime(), ts.getTimeStep(), system.state(v).copy()
                step = taken if 0.93 < advised / taken < 1.4 else 0.9 * advised
                yield t, state
    finally:
        ts.destroy()
