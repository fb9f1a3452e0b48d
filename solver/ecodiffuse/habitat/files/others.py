"""meshio reads the further formats: DOLFIN XML, SU2, Nastran, Netgen, OFF and more."""

from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import meshio
import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, FacetSet, unreadable
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.meshio_mesh import draft_of

# The formats disagree about the order of the nodes in curved cells, and meshio does not always mend it.
_STRAIGHT = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")


def read(path: Path) -> Draft:
    # On a file that it cannot read, meshio prints the cause and exits.
    with redirect_stdout(said := StringIO()), redirect_stderr(said):
        try:
            mesh = meshio.read(path)
        except (SystemExit, AssertionError, NameError, StopIteration, meshio.ReadError):
            raise InputError(f"meshio cannot read it. {' '.join(said.getvalue().split()):.200}") from None
    top = max((block.dim for block in mesh.cells), default=0)
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == top > 0]
    for block in (mesh.cells[k] for k in kept):
        if block.type not in _STRAIGHT:
            raise unreadable(f"'{block.type}'")
    facets = [k for k, block in enumerate(mesh.cells) if block.dim == top - 1 and block.type in _STRAIGHT]
    draft = _draft(mesh, kept)
    with suppress(*DAMAGE):  # the mesh is of use without a damaged boundary
        boundary = _draft(mesh, facets)
        for region in boundary.regions:
            tables = [block.nodes[np.isin(block.rows, region.cells)] for block in boundary.blocks]
            draft.facet_sets.append(FacetSet(region.name, region.number, tables))
    return draft


def _draft(mesh: meshio.Mesh, blocks: list[int]) -> Draft:
    # Sets and names are left behind, because each of these readers numbers them in its own way.
    cell_data = {name: [data[k] for k in blocks] for name, data in mesh.cell_data.items()}
    return draft_of(meshio.Mesh(mesh.points, [mesh.cells[k] for k in blocks], mesh.point_data, cell_data))
