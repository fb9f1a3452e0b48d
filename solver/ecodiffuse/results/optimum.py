"""What an optimisation found, in plain sentences."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from ecodiffuse.arrays import Mask
from ecodiffuse.results.phrases import of_counted, percent, rate_text, rows_text
from ecodiffuse.studies.findings import OptimumTable

FINEST = 3
"""Fragments that are narrower than so many cells depend on the cells."""
FORMATS = {
    "start": ".7g",
    "best": ".7g",
    "gain": "+.4g",
    "greatest gain": "+.4g",
    "gain_error": ".1e",
    "spread": ".2g",
    "fragment_width": ".1f",
    "at D": ".4g",
}
"""How the terminal and the page print the columns of a table, and those of `overview`."""
_AGREE = 1e-3
"""Of the gain. Starts that end closer together than this agree."""
_CONVERGED = 1e-7
"""Of the goal. The search does not tell apart values that are closer than this."""
_ROUGH = 0.02
"""Of the gain. A larger error leaves its second digit in doubt."""
_MOST_DIGITS = 12
"""The start and the best get more than five digits only if they need them to differ."""


def goal_name(table: OptimumTable) -> str:
    return of_counted(table, table.goal.replace("_", " "))


def most_gaining_row(table: OptimumTable) -> int:
    """The row with the greatest gain, among those whose gain exceeds its error if there are any."""
    clear = _is_clear(table)
    return int(np.where(clear | ~clear.any(), table.gain, -np.inf).argmax())


def _is_clear(table: OptimumTable) -> Mask:
    return abs(table.gain) > (0 if table.gain_error is None else table.gain_error)


def outcome(table: OptimumTable) -> str:
    if np.isnan(table.measure):
        return f"The run is unfinished: its last row is at D = {rate_text(table.D[-1])}."
    subject, goal = f"The best {table.vary} that was found", goal_name(table)
    if table.goal != "growth_rate" and not table.total.any():
        return f"No {table.vary} was found with which the {of_counted(table, 'population')} persists."
    if not table.gain.any():
        return f"No {table.vary} was found that gives a greater {goal} than the start."
    if not _is_clear(table).any():
        return f"{subject} changes the {goal} by less than the error."
    row = most_gaining_row(table)
    start, best = table.start[row], table.best[row]
    digits = next((n for n in range(5, _MOST_DIGITS) if f"{start:.{n}g}" != f"{best:.{n}g}"), _MOST_DIGITS)
    change = (
        f"{'raises' if best > start else 'lowers'} the {goal} from {start:.{digits}g} to {best:.{digits}g}"
    )
    if table.goal != "growth_rate" and start > 0:
        is_rough = table.gain_error is not None and table.gain_error[row] > _ROUGH * abs(table.gain[row])
        change += f", or by {'about ' * bool(is_rough)}{percent(best / start - 1)},"
    rest = ""
    if len(table.D) > 1 and best > start:
        which = "at any D that was tried" if row == table.gain.argmax() else "that exceeds its error"
        rest = f" That is the greatest gain {which}."
    if start <= 0 < best and table.goal != "yield":
        rest += f" With the start, the {of_counted(table, 'population')} dies out there."
    return f"{subject} {change} at D = {rate_text(table.D[row])}.{rest}"


def caveats(table: OptimumTable) -> list[str]:
    """What a reader must know before trusting the designs."""
    return [_disagreement([table], [""]), *_small_fragments(table), *_doubts(table)]


def notes(tables: Sequence[OptimumTable], labels: Sequence[str]) -> list[str]:
    """The caveats and notes of all the members. One that holds for only some is given with their labels."""
    owners: dict[str, list[str]] = {}
    for kind in (_small_fragments, _doubts, attrgetter("notes")):  # a long list is cut at its end
        for table, label in zip(tables, labels, strict=True):
            for note in dict.fromkeys(kind(table)):
                owners.setdefault(note, []).append(label)
    found = [_disagreement(tables, labels)]
    for note, (first, *others) in owners.items():
        more = f" and in {len(others):,} more member{'s' * (len(others) > 1)}" * bool(others)
        found.append(note if len(others) + 1 == len(tables) else f"With {first}{more}: {note}")
    return found


def _doubts(table: OptimumTable) -> list[str]:
    found = []
    if (empty := table.total == 0).any() and (table.total.any() or table.goal == "growth_rate"):
        found.append(
            f"Even with the best design that was found, the {of_counted(table, 'population')} dies out "
            f"{rows_text(table.D[empty])}."
        )
    if table.gain_error is None:
        mesh = ", so a gain may come from the error of the mesh" * (table.model == "continuum")
        found.append(f"No error was estimated{mesh}.")
    elif (clear := _is_clear(table)).any() and (unclear := ~clear & (table.best != 0)).any():
        found.append(f"The gain is within its error {rows_text(table.D[unclear])}.")
    return found


def _small_fragments(table: OptimumTable) -> list[str]:
    if not (fine := table.fragment_width < FINEST).any():
        return []
    where = rows_text(table.D[fine])
    if table.model == "lattice":
        return [f"The fragments are as small as the pixels {where}. Other pixels would give another design."]
    text = f"The fragments are as small as the cells {where}"
    if table.model != "continuum":  # an unfinished run does not say what its cells are
        return [f"{text}, so the design depends on them."]
    allowed = " The error allows for that in the value, but not in the design." * (table.error is not None)
    return [f"{text}, so the search may have exploited the error of the mesh.{allowed} Use smaller cells."]


def _disagreement(tables: Sequence[OptimumTable], labels: Sequence[str]) -> str:
    """Name the row in which the starts ended farthest apart."""
    first = tables[0]
    several = len(tables) > 1 or len(first.D) > 1
    text = f"{'Each' if several else 'The'} design is the best that was found, and a better one may exist."
    if first.starts == 1:
        return f"{text} There was only one start. Raise optimize.starts to compare it with others."
    spreads = [
        np.where(own.spread > np.maximum(_AGREE * abs(own.gain), _CONVERGED * abs(own.best)), own.spread, 0)
        for own in tables
    ]
    member = int(np.argmax([own.max() for own in spreads]))
    if not spreads[member].any():
        if np.isnan(first.measure):  # the run is unfinished
            return f"{text} No starts have disagreed so far."
        widest = max(table.spread.max() for table in tables)
        within = f", to within {widest:.1g}" * bool(widest)
        return f"{text} All starts reached the same {goal_name(first)}{within}."
    table, row = tables[member], int(spreads[member].argmax())
    where = f"at D = {rate_text(table.D[row])}" + f" with {labels[member]}" * bool(labels[member])
    spread, gain = (float(f"{own[row]:.2g}") for own in (table.spread, table.gain))
    apart = f"{spread:g} apart in the {goal_name(table)}, against a gain of {gain:g}"
    if not several:
        return f"{text} The starts ended {apart}."
    return f"{text} The starts disagreed most {where}, where they ended {apart}."


def overview(table: OptimumTable) -> dict[str, float | None]:
    """A member's row in the table of its family. It is that of the D with the greatest gain."""
    row = most_gaining_row(table)
    width = float(table.fragment_width[row])
    return {
        "at D": float(table.D[row]),
        "start": float(table.start[row]),
        "best": float(table.best[row]),
        "greatest gain": float(table.gain[row]),
        "gain_error": None if table.gain_error is None else float(table.gain_error[row]),
        "spread": float(table.spread[row]),
        "fragment_width": None if np.isnan(width) else width,
    }


def family(tables: Sequence[OptimumTable]) -> str:
    if np.isnan([table.measure for table in tables]).any():
        return "The run is unfinished."
    first, gains = tables[0], [table.gain[most_gaining_row(table)] for table in tables]
    subject, goal = f"the best {first.vary} that was found", goal_name(first)
    whole = f"Over the {len(tables):,} members" if len(tables) > 1 else "In the only member"
    if not any(_is_clear(table).any() for table in tables):
        return f"{whole}, {subject} changes the {goal} by no more than the error."
    verb, form = ("raises", ".3g") if min(gains) >= 0 else ("changes", "+.3g")
    least, most = format(min(gains), form), format(max(gains), form)
    amount = most if least == most else f"between {least} and {most}"
    where = ", each at the D where it gains most" if len(first.D) > 1 else f" at D = {rate_text(first.D[0])}"
    return f"{whole}, {subject} {verb} the {goal} by {amount}{where}."
