"""Names for the kinds of argument that the studies take."""

import os
from collections.abc import Sequence

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.fenics import DolfinxMesh
from ecodiffuse.habitat.foreign import MeshioMesh, VtkDataSet
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.habitat.network import Network

type Habitat = MeshSource | Network | DolfinxMesh | MeshioMesh | VtkDataSet
"""Where a population lives. A continuous habitat comes from `read_mesh`, `Mesh`, `Interval`, `Rectangle`,
`Box`, `Disc`, `Sphere`, `Outline`, `Lines` or `RasterHabitat`, or is a mesh of DOLFINx, meshio or PyVista.
Patches come from `patches`, `network` or `read_network`."""

type Numbers = Sequence[float] | Floats | Ints
"""A list, a tuple or a one-dimensional array of numbers."""

type PathLike = str | os.PathLike[str]
"""The name of a file or a directory."""
