"""Names for the kinds of argument that the studies take."""

import os
from collections.abc import Sequence

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.fenics import DolfinxMesh
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.habitat.network import Network

type Habitat = MeshSource | Network | DolfinxMesh
"""Where a population lives. A continuous habitat comes from `read_mesh`, `Interval`, `Rectangle`, `Box`,
`Disc`, `Sphere`, `Outline`, `Lines` or `RasterHabitat`, and patches from `patches`, `network` or
`read_network`."""

type Numbers = Sequence[float] | Floats | Ints
"""A list, a tuple or a one-dimensional array of numbers."""

type PathLike = str | os.PathLike[str]
"""The name of a file or a directory."""
