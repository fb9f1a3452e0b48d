"""The best design of each row of an optimisation, as tables that a case can read."""

from pathlib import Path

from ecodiffuse.habitat.design import Design, read_design
from ecodiffuse.results.tables import escaped, write_table


def folder_name(member: int | None) -> str:
    """Of the member with this index, or of a result that is not a family."""
    return "designs" if member is None else f"designs-{member + 1}"


class StoredDesigns:
    """A file for each row, numbered from 1, which is read on demand."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, row: int) -> Design:
        return read_design(self._path(row))

    def __setitem__(self, row: int, design: Design) -> None:
        centres = {axis: own.tolist() for axis, own in zip("xyz", design.centres.T, strict=False)}
        places = {"id": list(map(escaped, design.ids))} if design.ids else centres
        write_table(self._path(row), [({}, {**places, "value": design.values.tolist()})])

    def _path(self, row: int) -> Path:
        return self.folder / f"{row + 1}.csv"
