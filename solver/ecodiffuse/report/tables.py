"""The CSV files. Numbers are written at full precision."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

from ecodiffuse.report.fields import Fields
from ecodiffuse.report.files import replacing

TABLE = {"sweep": "sweep.csv", "evolve": "history.csv"}
AXIS = {"sweep": "D", "evolve": "t"}

type Columns = Mapping[str, Sequence[Any]]


def write_table(path: Path, blocks: Iterable[tuple[Mapping[str, float], Columns]]) -> None:
    """A block of rows for each member of a family, after the values of its parameters."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for k, (parameters, columns) in enumerate(blocks):
            if k == 0:
                writer.writerow([*parameters, *columns])
            writer.writerows(
                zip(*(repeat(repr(v)) for v in parameters.values()), *columns.values(), strict=False)
            )


def read_table(path: Path, parameters: Sequence[str]) -> dict[tuple[float, ...], list[dict[str, Any]]]:
    """The rows of each member, by the values of its parameters."""
    members: dict[tuple[float, ...], list[dict[str, Any]]] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for line in csv.DictReader(file):
            row: dict[str, Any] = {
                name: text if name == "verdict" else float(text) if text else None
                for name, text in line.items()
            }
            members.setdefault(tuple(row.pop(name) for name in parameters), []).append(row)
    return members


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def patch_columns(fields: Fields, axis: str) -> Iterator[Columns]:
    """Each patch's capacity and densities, for one step after another."""
    ids: list[str] = []
    for step, time in enumerate(fields.times):
        view, values = fields.whole(step)
        ids = ids or list(map(_inert, view.ids))
        names = ["K", "u", "R"] if "R" in values else ["K", "u"]
        yield {axis: [repr(time)] * len(ids), "id": ids, **{name: values[name].tolist() for name in names}}


def _inert(text: str) -> str:
    """A spreadsheet would run a name such as =A1 as a formula."""
    return f"'{text}" if re.match(r"[=+\-@\t\r]", text) and not re.fullmatch(r"[-+]?[\d.]+", text) else text
