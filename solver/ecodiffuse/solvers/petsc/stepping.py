"""Time steps on a mesh, by PETSc's third-order, L-stable Rosenbrock-W method."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from petsc4py import PETSc

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown, InputError
from ecodiffuse.solvers.algebra import Algebra
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.start import least_sizes

_MOST_REUSES = 25
"""Of one factorisation."""
_KEPT_STEP = 0.93, 1.4
"""The step stays as it is, and its factorisation with it, while the advised one is within these multiples."""

type AlgebraFor = Callable[[Equation], Algebra]


class _System:
    """What PETSc calls: the residual M v' - change, and a solve with its Jacobian."""

    def __init__(self, equation: Equation, algebra_for: AlgebraFor, D: Floats, tolerance: float) -> None:
        self.equation, self.D, self.reduction = equation, D, min(1e-4, 0.1 * tolerance**0.75)
        self.algebra_for, self.motions = algebra_for, equation.motions
        self.linear = LinearSolver(algebra_for(equation), local=True)
        self.fault: InputError | None = None
        """One that a coefficient had at some time. It waits until PETSc has returned."""
        self.broke_down, self.shift, self.age = False, 0.0, 0
        self.scale: Floats | float = 1.0
        self.origin = 0.0
        """The time at which PETSc's clock reads zero."""

    def state(self, vector: PETSc.Vec) -> Floats:
        return vector.array_r.reshape(self.equation.species, -1)

    def at(self, t: float) -> Equation:
        try:
            return self.equation.at(self.origin + t)
        except InputError as error:
            self.fault = self.fault or error
            return self.equation

    def residual(self, _: PETSc.TS, t: float, v: PETSc.Vec, speed: PETSc.Vec, result: PETSc.Vec) -> None:
        equation = self.at(t)
        values = (equation.mass(self.state(speed)) - equation.change(self.D, self.state(v))).ravel()
        self.broke_down |= equation.space.comm.any(~np.isfinite(values))
        result.array_w[:] = 0 if self.broke_down else values

    def jacobian(
        self, _: PETSc.TS, t: float, v: PETSc.Vec, __: PETSc.Vec, shift: float, *___: PETSc.Mat
    ) -> None:
        """shift M + D A + c."""
        equation, self.age = self.at(t), self.age + 1
        # A W-method keeps its order with an old Jacobian, so one factorisation serves many equal steps.
        if abs(shift - self.shift) < 1e-9 * shift and self.age < _MOST_REUSES and not self.linear.iterative:
            return
        self.shift, self.age = shift, 0
        if equation.motions is not self.motions:  # new operators may couple other unknowns
            self.linear, self.motions = LinearSolver(self.algebra_for(equation), local=True), equation.motions
        state = self.state(v).copy()
        self.scale = equation.sizes(state)[:, None] if len(state) > 1 else 1.0
        c = equation.reaction.linearise(equation.density(state))[1]
        for i, preference in enumerate(equation.preference):
            c[i, i] += shift * preference
        self.solve = self.linear.inverse(equation.jacobian(self.D, c, state))

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        b = self.state(right)
        try:
            sums = each(self.equation.space.components.sum, b)
            result.array_w[:] = self.solve(b, sums, lambda size: self.reduction * size, self.scale).ravel()
        except Breakdown:  # the step is too long for this growth rate
            result.array_w[:], self.broke_down = 0, True


def _stepper(system: _System, v: PETSc.Vec) -> PETSc.TS:
    mpi = system.equation.space.comm.mpi
    shell = PETSc.Mat().createPython((v.sizes, v.sizes), system, comm=mpi)
    shell.setUp()
    ts = PETSc.TS().create(mpi)
    ts.setType("rosw")
    ts.setIFunction(system.residual, v.duplicate())
    ts.setIJacobian(system.jacobian, shell)
    ksp = ts.getSNES().getKSP()
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(system)
    ts.setSolution(v)
    ts.setMaxTime(1e300)
    ts.setMaxSteps(2**30)
    ts.setMaxSNESFailures(-1)
    ts.setMaxStepRejections(100)
    ts.setErrorIfStepFails(False)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setFromOptions()
    ts.setStepLimits(1e-300, 1e300)
    return ts


def integrate(
    equation: Equation,
    algebra_for: AlgebraFor,
    D: Floats,
    state: Floats,
    times: Sequence[float],
    tolerance: float,
) -> Iterator[tuple[float, Floats]]:
    space, system, t = equation.space, _System(equation, algebra_for, D, tolerance), times[0]
    v = PETSc.Vec().createMPI((state.size, None), comm=space.comm.mpi)
    v.array_w[:] = state.ravel()
    ts, floor, least = _stepper(system, v), v.duplicate(), least_sizes(equation, state, times)

    # PETSc's limits on the step are absolute, so it works best from a first step of the right size.
    speeds = equation.sizes(equation.at(t).change(D, state) / space.lumped_mass)
    relative_rate = (speeds / np.where((sizes := equation.sizes(state)) > 0, sizes, np.inf)).max()
    step = min(times[1] - t, tolerance ** (1 / 3) / (relative_rate + TINY))
    try:
        for end in times[1:]:
            while t < end:
                sizes = np.maximum(equation.sizes(state), least)
                floor.array_w[:] = np.repeat(0.1 * tolerance * sizes + 1e-290, state.shape[1])
                ts.setTolerances(rtol=tolerance, atol=floor)
                parts = np.ceil((end - t) / step * (1 - 1e-9))
                system.origin = t
                ts.setTime(0.0)  # so that the clock gives the step that was taken without rounding
                ts.setTimeStep(tried := (end - t) / parts)
                with np.errstate(all="ignore"):
                    ts.step()
                if system.fault:
                    raise system.fault
                if ts.getConvergedReason() < 0 or t + ts.getTime() == t:
                    raise Breakdown("the time step fell to nothing")
                if system.broke_down:
                    v.array_w[:], step, system.broke_down = state.ravel(), tried / 4, False
                    ts.restartStep()
                    continue
                taken, advised, state = ts.getTime(), ts.getTimeStep(), system.state(v).copy()
                t = end if parts == 1 and taken == tried else t + taken
                step = taken if _KEPT_STEP[0] < advised / taken < _KEPT_STEP[1] else 0.9 * advised
                yield t, state
    finally:
        ts.destroy()
