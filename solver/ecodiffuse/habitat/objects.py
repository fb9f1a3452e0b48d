"""The objects of other libraries that a study takes as its habitat."""

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.memory import mesh_object
from ecodiffuse.habitat.foreign import is_geo_object, is_xarray
from ecodiffuse.habitat.mesh import MeshSource


def as_mesh_source(value: object) -> MeshSource | None:
    """A copy of a meshio mesh or a PyVista data set as a habitat, or None if the value is neither.

    A map becomes a habitat only with further choices, so it is refused with the name of what takes them.
    """
    with concerning("habitat"):
        if is_geo_object(value[0] if isinstance(value, list | tuple) and value else value):
            raise InputError(
                f"a {type(value).__name__} has to be meshed. Give it to Outline, as in "
                "Outline(shapes, cell_size=100), or to Lines if it holds rivers or hedges."
            )
        if is_xarray(value):
            raise InputError(
                f"a {type(value).__name__} is a raster. To make a habitat of its pixels that hold data, "
                "give it to RasterHabitat."
            )
        return mesh_object(value)
