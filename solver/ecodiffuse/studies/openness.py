"""What the studies say of an open habitat: where individuals leave it, and how well its flow is resolved."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.problem import BoundaryPart, DiscreteProblem

_NOTABLE = 0.3
"""Numerical diffusion gets a note from this multiple of the true one on."""


def loss_column(entry: int) -> str:
    return f"loss_{entry}"


def losses_in_row(
    problem: DiscreteProblem, D: float, state: Floats | None, t: float = 0.0
) -> dict[str, float]:
    """One for each entry of the boundary that is not closed. Without a state nothing moves."""
    numbers = [k for k, part in enumerate(problem.boundaries, 1) if part.kind != "closed"]
    rates = (
        problem.losses(D, state, t) if numbers and state is not None else np.zeros(len(problem.boundaries))
    )
    return {loss_column(k): float(rates[k - 1]) + 0.0 for k in numbers}


def losses_in_table[T](columns: Mapping[str, T]) -> dict[int, T]:
    """Those of these columns that are losses, by the number of their entry."""
    matches = (re.fullmatch(r"loss_(\d+)", name) for name in columns)
    return {int(match[1]): columns[match[0]] for match in matches if match}


def notes_on_idle_entries(
    parts: Sequence[BoundaryPart], loss: Mapping[int, Floats], *, inhabited: bool
) -> list[str]:
    """Those that are open in name only, which is likely to be a mistake."""
    causes = {
        "outflow": "the flow does not lead out there. On lines, check which way they are drawn",
        "leaky": "it has no leak, and no permeability",
    }
    notes = []
    for number, part in enumerate(parts, 1):
        if not part.measure:
            notes.append(
                f"boundary.{number} has no effect: later entries or fences cover all that it selects."
            )
        elif inhabited and part.kind in causes and not loss[number].any():
            notes.append(
                f"Nothing leaves through boundary.{number}. The likely cause is that {causes[part.kind]}."
            )
    return notes


def notes_on_numerical_diffusion(equation: Equation, D: float) -> list[str]:
    """For a mesh. An error estimate counts it, but does not say that it is the cause."""
    space, notable = equation.space, False
    for motion in () if space.exact else equation.motions:
        if motion.transport:
            added, true = motion.transport.added_diagonal(motion.speed * D), motion.dispersal.diagonal
            notable |= space.comm.any(
                added > _NOTABLE * motion.speed * D * true + 1e-12 * abs(added).max(initial=0)
            )
    if not notable:
        return []
    return [
        f"At D = {D:.4g} the cells are wide for the flow, so the scheme adds a diffusion of its own. "
        "Refine the mesh until the totals no longer change."
    ]
