"""Habitats and coefficients from GIS files and objects. The readers and the `gis` extra load when used."""

from ecodiffuse.habitat.landscape.lines import Lines
from ecodiffuse.habitat.landscape.outline import Outline
from ecodiffuse.habitat.landscape.pixels import RasterHabitat
from ecodiffuse.habitat.landscape.raster import Raster

__all__ = ["Lines", "Outline", "Raster", "RasterHabitat"]
