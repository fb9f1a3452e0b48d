"""The CSV files. Numbers are written at full precision."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Literal

from ecodiffuse.results.fields import Fields
from ecodiffuse.results.files import replacing
from ecodiffuse.studies.sensitivity import SENSITIVITY

type StudyName = Literal["sweep", "evolve", "invade", "optimize"]

TABLE = {"sweep": "sweep.csv", "evolve": "history.csv", "invade": "invasion.csv", "optimize": "optimize.csv"}
AXIS = {"sweep": "D", "evolve": "t", "invade": "D", "optimize": "D"}

type Cell = float | str | None
"""A number, a word such as a verdict, or an empty cell."""
type Columns = Mapping[str, Sequence[Cell]]


def write_table(path: Path, blocks: Iterable[tuple[Mapping[str, float], Columns]]) -> None:
    """Write a block of rows for each member. Each row begins with the member's values of the parameters."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for k, (parameters, columns) in enumerate(blocks):
            if k == 0:
                file.write(",".join([*parameters, *columns]) + "\n")
            start = "".join(f"{value!r}," for value in parameters.values())
            cells = (["" if value is None else str(value) for value in column] for column in columns.values())
            file.write(start + f"\n{start}".join(map(",".join, zip(*cells, strict=True))) + "\n")


def read_table(path: Path, parameters: Sequence[str]) -> dict[tuple[float, ...], list[dict[str, Cell]]]:
    """The rows of each member, by the values of its parameters."""
    members: dict[tuple[float, ...], list[dict[str, Cell]]] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for line in csv.DictReader(file):
            values = tuple(float(line.pop(name)) for name in parameters)
            row: dict[str, Cell] = {
                name: text if name == "verdict" else float(text) if text else None
                for name, text in line.items()
            }
            members.setdefault(values, []).append(row)
    return members


def shared_table(folder: Path, rank: int) -> Path:
    """Where a group of ranks keeps the rows of its members until the run ends."""
    return folder / "checkpoint" / f"rows-{rank}.csv"


def shared_tables(folder: Path) -> list[Path]:
    return sorted(folder.glob("checkpoint/rows-*.csv"))


def read_rows(
    folder: Path, study: StudyName, parameters: Mapping[str, Sequence[float]]
) -> dict[tuple[float, ...], list[dict[str, Cell]]]:
    """The rows of each member that has some, in the family's order, from the table and any shares of it."""
    found: dict[tuple[float, ...], list[dict[str, Cell]]] = {}
    for path in filter(Path.exists, [folder / TABLE[study], *shared_tables(folder)]):
        found |= read_table(path, list(parameters))
    return {values: found[values] for values in product(*parameters.values()) if values in found}


def columns_of(rows: Sequence[Mapping[str, Cell]]) -> dict[str, list[Cell]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def patch_columns(fields: Fields, axis: str, species: Collection[str]) -> Iterator[Columns]:
    """Each patch's capacity and densities, for one step after another."""
    ids: list[str] = []
    for step, time in enumerate(fields.times):
        view, values = fields.whole(step)
        ids = ids or list(map(escaped, view.ids))
        names = dict.fromkeys(["K", "u", *(species or values.keys() & {"R"})])
        names |= dict.fromkeys(
            name for name in values if name == SENSITIVITY or name.startswith(("start ", "best "))
        )
        yield {axis: [repr(time)] * len(ids), "id": ids, **{name: values[name].tolist() for name in names}}


def escaped(text: str) -> str:
    """Quote a CSV cell if need be, and mark it as text if a spreadsheet would run it as a formula."""
    if re.match(r"[=+\-@\t\r]", text) and not re.fullmatch(r"[-+]?[\d.]+", text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'^#|[",\r\n]', text) else text
