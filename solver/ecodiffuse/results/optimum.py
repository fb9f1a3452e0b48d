"""What an optimisation found, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from ecodiffuse.results.phrases import of_counted, percent, rate_text, rows_text
from ecodiffuse.studies.findings import OptimumTable

FINEST = 3
"""Fragments that are narrower than so many cells depend on the cells."""
_AGREE = 1e-3
"""Of the gain. Starts that end closer together than this agree."""


def goal_name(table: OptimumTable) -> str:
    return of_counted(table, table.goal.replace("_", " "))


def outcome(table: OptimumTable) -> str:
    if np.isnan(table.measure):
        return f"The run is unfinished: its last row is at D = {rate_text(table.D[-1])}."
    subject, goal = f"The best {table.vary} that was found", goal_name(table)
    if table.goal != "growth_rate" and not table.total.any():
        return f"No {table.vary} was found with which the population persists."
    clear = np.full(len(table.D), True) if table.gain_error is None else abs(table.gain) > table.gain_error
    if not clear.any():
        return f"{subject} changes the {goal} by less than the error."
    row = int(np.where(clear, table.gain, -np.inf).argmax())
    start, best = table.start[row], table.best[row]
    change = f"{'raises' if best >= start else 'lowers'} the {goal} from {start:.5g} to {best:.5g}"
    if table.goal != "growth_rate" and start > 0:
        change += f", or by {percent(best / start - 1)},"
    rest = " That is the greatest gain at any D that was tried." * bool(len(table.D) > 1 and best > start)
    return f"{subject} {change} at D = {rate_text(table.D[row])}.{rest}"


def caveats(table: OptimumTable) -> list[str]:
    """What a reader must know before trusting the designs."""
    if np.isnan(table.measure):
        return []
    found = [_disagreement(table)]
    if (fine := table.fragment_width < FINEST).any():
        where = rows_text(table.D[fine])
        found.append(
            f"The fragments are as small as the pixels {where}. Other pixels would give another design."
            if table.model == "lattice"
            else f"The fragments are as small as the cells {where}, so the search may have exploited the "
            "error of the mesh. The error allows for that in the value, but not in the design. Use smaller cells."
        )
    if (empty := table.total == 0).any() and (table.total.any() or table.goal == "growth_rate"):
        found.append(
            f"Even with the best design that was found, the population dies out {rows_text(table.D[empty])}."
        )
    if table.gain_error is None:
        found.append("No error was estimated, so a gain may come from the error of the mesh.")
    elif (unclear := abs(table.gain) <= table.gain_error).any() and not unclear.all():
        found.append(f"The gain is within its error {rows_text(table.D[unclear])}.")
    return found


def _disagreement(table: OptimumTable) -> str:
    text = "Each design is the best that was found, and a better one may exist."
    if table.starts == 1:
        return f"{text} There was only one start."
    if (table.spread <= np.maximum(_AGREE * abs(table.gain), 1e-7 * abs(table.best))).all():
        return f"{text} All starts reached the same {goal_name(table)}."
    row = int(table.spread.argmax())
    return (
        f"{text} The starts ended up to {table.spread[row]:.2g} apart in the {goal_name(table)}, at "
        f"D = {rate_text(table.D[row])}, where the gain is {table.gain[row]:.2g}."
    )


def overview(table: OptimumTable) -> dict[str, float]:
    """A member's row in the table of its family."""
    row = int(table.gain.argmax())
    return {
        "greatest gain": float(table.gain[row]),
        "at D": float(table.D[row]),
        "best": float(table.best[row]),
    }


def family(tables: Sequence[OptimumTable]) -> str:
    first, gains = tables[0], [table.gain.max() for table in tables]
    if np.isnan([table.measure for table in tables]).any():
        return "The run is unfinished."
    return (
        f"Over the {len(tables):,} members, the best {first.vary} that was found changes the {goal_name(first)} "
        f"by {min(gains):+.3g} to {max(gains):+.3g}, each at the D where it gains most."
    )
