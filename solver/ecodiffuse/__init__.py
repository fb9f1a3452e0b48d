"""Does a population that disperses through an uneven habitat end up above or below its carrying capacity?"""

from ecodiffuse.api.invasion import invade
from ecodiffuse.api.optimization import optimize
from ecodiffuse.api.results import Evolution, Family, Invasion, Optimization, Result, load_result
from ecodiffuse.api.studies import evolve, sweep
from ecodiffuse.case import Case, read_case
from ecodiffuse.errors import InputError, SolveError
from ecodiffuse.habitat.array_mesh import ArrayMesh as Mesh
from ecodiffuse.habitat.coefficients import Field, Regions
from ecodiffuse.habitat.design import Design, read_design
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.landscape import Lines, Outline, Raster, RasterHabitat
from ecodiffuse.habitat.links import network
from ecodiffuse.habitat.patches import patches
from ecodiffuse.habitat.shapes import Box, Disc, Interval, Rectangle, Sphere
from ecodiffuse.habitat.tables import read_network
from ecodiffuse.model.growth import Batch, Custom, Law, MacArthur, Monod, PearlVerhulst, Verhulst
from ecodiffuse.studies.two_patches import TwoPatches
from ecodiffuse.versions import __version__

__all__ = [  # noqa: RUF022
    "sweep", "evolve", "invade", "optimize", "read_case", "load_result", "TwoPatches",
    "read_mesh", "Mesh", "Interval", "Rectangle", "Box", "Disc", "Sphere",
    "Outline", "Lines", "RasterHabitat",
    "patches", "network", "read_network",
    "Verhulst", "PearlVerhulst", "Monod", "Custom", "MacArthur", "Batch", "Law",
    "Regions", "Field", "Raster", "Design", "read_design",
    "Case", "Result", "Evolution", "Invasion", "Optimization", "Family",
    "InputError", "SolveError", "__version__",
]  # fmt: skip
