"""meshio reads the further formats: DOLFIN XML, SU2, Nastran, Netgen, OFF and more."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, regions_in, unreadable
from ecodiffuse.habitat.files.layouts import layout

# The formats disagree about the order of the nodes in curved cells, and meshio does not always mend it.
_STRAIGHT = {"line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron"} | {
    shape: shape for shape in ("triangle", "hexahedron", "wedge", "pyramid")
}


def read(path: Path) -> Draft:
    import meshio

    # On a file that it cannot read, meshio prints the cause and exits.
    with redirect_stdout(said := StringIO()), redirect_stderr(said):
        try:
            mesh = meshio.read(path)
        except (SystemExit, AssertionError, NameError, StopIteration, meshio.ReadError):
            raise InputError(f"meshio cannot read it. {' '.join(said.getvalue().split()):.200}") from None
    draft, top = Draft(mesh.points.astype(float)), max((block.dim for block in mesh.cells), default=0)
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == top > 0]
    for block in (mesh.cells[k] for k in kept):
        if block.type not in _STRAIGHT:
            raise unreadable(f"'{block.type}'")
        draft.add(layout(_STRAIGHT[block.type]), block.data.astype(np.int64))
    by_cell = {name: np.concatenate([data[k] for k in kept]) for name, data in mesh.cell_data.items() if kept}
    draft.point_data, draft.cell_data = (
        {name: values for name, values in data.items() if values.ndim == 1 and values.dtype.kind in "iuf"}
        for data in (mesh.point_data, by_cell)
    )
    draft.regions = regions_in(draft.cell_data)
    return draft
