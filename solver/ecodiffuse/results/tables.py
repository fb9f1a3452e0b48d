"""The CSV files. Numbers are written at full precision."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecodiffuse.results.fields import Fields
from ecodiffuse.results.files import replacing

TABLE = {"sweep": "sweep.csv", "evolve": "history.csv"}
AXIS = {"sweep": "D", "evolve": "t"}

type Columns = Mapping[str, Sequence[Any]]


def write_table(path: Path, blocks: Iterable[tuple[Mapping[str, float], Columns]]) -> None:
    """A block of rows for each member of a family, after the values of its parameters."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for k, (parameters, columns) in enumerate(blocks):
            if k == 0:
                file.write(",".join([*parameters, *columns]) + "\n")
            start = "".join(f"{value!r}," for value in parameters.values())
            cells = (["" if value is None else str(value) for value in column] for column in columns.values())
            file.write(start + f"\n{start}".join(map(",".join, zip(*cells, strict=True))) + "\n")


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
    """Quoted if need be, and marked as text where a spreadsheet would run it as a formula."""
    if re.match(r"[=+\-@\t\r]", text) and not re.fullmatch(r"[-+]?[\d.]+", text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text
