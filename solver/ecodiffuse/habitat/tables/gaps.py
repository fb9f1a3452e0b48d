"""Rows that lack a value which is needed: one refusal that counts them, or one note if they are dropped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.cells import is_missing

type Gaps = Mapping[str, Mask]
"""For each column that is needed, the rows that have no value in it."""


def empty_cells(cells: Sequence[str]) -> Mask:
    """The cells that are empty, or say that there is no value. Other text is a mistake, and not a gap."""
    return np.fromiter(map(is_missing, cells), bool, len(cells))


def incomplete(gaps: Gaps, count: int) -> Mask:
    """Which of `count` rows have any gap."""
    return np.any([np.zeros(count, dtype=bool), *gaps.values()], axis=0)


def refusal(gaps: Gaps, count: int, where: Callable[[int], str]) -> InputError:
    """The error for these gaps. `where` names the place of a row."""
    rows = np.flatnonzero(incomplete(gaps, count))
    column = next(name for name, empty in gaps.items() if empty[rows[0]])
    return InputError(
        f"{where(rows[0])}: {column} is empty or NA. In all, {len(rows)} of the {count} rows "
        f"{'lacks' if len(rows) == 1 else 'lack'} a value for {_named(gaps)}. "
        "Fill in the gaps, or set drop_incomplete = true to leave those rows out."
    )


def dropped_note(gaps: Gaps, count: int, things: str) -> str:
    dropped = incomplete(gaps, count).sum()
    return (
        f"drop_incomplete left out {dropped} of the {count} {things}, for lack of a value for {_named(gaps)}."
    )


def without_gaps(network: Network, gaps: Gaps) -> Network:
    """The network without the patches that have these gaps, or an error if it may not lose any."""
    count = len(network)
    dropped = incomplete(gaps, count)
    if not dropped.any():
        return network
    if not network.drop_incomplete:
        raise refusal(
            gaps, count, lambda k: f"patch {network.ids[k]}" if network.origin is None else network.origin(k)
        )
    if dropped.all():
        raise InputError(f"drop_incomplete: every patch lacks a value for {_named(gaps)}. Fill in the table.")
    notes = (*network.notes, dropped_note(gaps, count, "patches"))
    return replace(network.subset(~dropped), notes=notes)


def _named(gaps: Gaps) -> str:
    return " or ".join(name for name, empty in gaps.items() if empty.any())
