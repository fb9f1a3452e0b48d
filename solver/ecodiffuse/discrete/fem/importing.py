"""A user's DOLFINx mesh as the habitat, with its functions and tags. Every cell stays on its rank."""

from dataclasses import replace
from typing import cast

import basix.ufl
import dolfinx
import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.creation import in_place, part_of
from ecodiffuse.discrete.fem.domain import Domain, straight_geometry
from ecodiffuse.discrete.fem.points import Nodal, facet_corners, lagrange
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import ArrayCoefficient, Coefficient, DolfinxCoefficient, Field, Regions
from ecodiffuse.habitat.fenics import dolfinx_kind
from ecodiffuse.habitat.mesh import DIMENSION, Frame, Mesh, Region
from ecodiffuse.model.boundary import Boundary
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.species import VelocityLike
from ecodiffuse.timing import stage


@stage("DOLFINx mesh")
def adopt(source: dolfinx.mesh.Mesh, given: Coefficients, comm: Communicator) -> MeshCoefficients:
    """Our own mesh has the user's cells in their order, but no ghosts."""
    if len(source.geometry.cmaps) > 1 or source.topology.cell_name() not in DIMENSION:
        raise InputError(
            f"habitat: the DOLFINx mesh must have one kind of cell, out of {', '.join(DIMENSION)}."
        )
    axes = source.ufl_domain().geometric_dimension  # the geometry has 3 after `uniform_refine`
    part = part_of(source, axes)
    mesh = in_place(part, comm)
    geometry = (
        straight_geometry(mesh, axes) if source.geometry.cmaps[0].degree == 1 else _curves(source, part)
    )

    def by_components(table: str, velocity: VelocityLike) -> VelocityLike:
        is_vector = isinstance(velocity, dolfinx.fem.Function) and velocity.ufl_shape
        with concerning(f"{table}.velocity"):
            return _components(cast(dolfinx.fem.Function, velocity), source) if is_vector else velocity

    given = Coefficients(given.model.with_velocities(by_components))
    attached = {}
    for key, coefficient in given.parts.items():
        with concerning(given.key(key)):
            if (data := _data(coefficient, source, part, comm)) is not None:
                attached[key] = data
    named = [_tagged_facets(entry, source, part, comm) for entry in given.model.boundaries]
    domain = Domain(mesh, geometry, Frame(), comm, connected=False, source=source)
    return MeshCoefficients(
        domain, given, attached, facets=np.stack(named, axis=2, dtype=np.int8) if named else None
    )


def _components(vector: dolfinx.fem.Function, source: dolfinx.mesh.Mesh) -> list[CoefficientLike]:
    """Of a vector Function in any space."""
    _require_mesh(vector, source)
    degree = vector.function_space.ufl_element().embedded_superdegree
    cellwise = _interpolated(vector, ("DG", degree, vector.ufl_shape))
    return [cellwise.sub(axis).collapse() for axis in range(vector.ufl_shape[0])]


def _tagged_facets(entry: Boundary, source: dolfinx.mesh.Mesh, part: Mesh, comm: Communicator) -> Mask:
    """As (cells, facets): those whose tag the entry names."""
    topology, tags = source.topology, cast("dolfinx.mesh.MeshTags", entry.tags)
    shape = len(part.cells), len(facet_corners(part.shape))
    if not entry.on and tags is None:
        return np.zeros(shape, dtype=bool)
    of_facets = dolfinx_kind(tags) == "MeshTags" and tags.dim == topology.dim - 1
    if not (entry.on and of_facets and tags.topology is topology._cpp_object):
        raise InputError(
            f"{entry.key()}: on a DOLFINx mesh, give `tags`, the MeshTags of its facets, with their "
            "numbers in `on`. Or select by a formula in `where`."
        )
    numbers = np.unique(np.concatenate(comm.allgather(np.unique(tags.values))))
    tagged = np.concatenate(entry.chosen([([str(number)], tags.find(number)) for number in numbers]))
    topology.create_connectivity(topology.dim, topology.dim - 1)
    facets = topology.connectivity(topology.dim, topology.dim - 1).array.reshape(-1, shape[1])
    return np.isin(facets[: shape[0]], tagged)


def _require_mesh(function: dolfinx.fem.Function, source: dolfinx.mesh.Mesh) -> None:
    if function.function_space.mesh._cpp_object is not source._cpp_object:
        raise InputError("the Function is on another mesh than the habitat. Interpolate it onto that one.")


def _interpolated(function: dolfinx.fem.Function, element: object) -> dolfinx.fem.Function:
    space = function.function_space
    real = space.mesh.geometry.x.dtype
    current = dolfinx.fem.Function(space, dtype=real)  # the user's ghost values may be stale
    current.x.array[:] = function.x.array
    current.x.scatter_forward()
    result = dolfinx.fem.Function(dolfinx.fem.functionspace(space.mesh, element), dtype=real)
    result.interpolate(current)
    return result


def _curves(source: dolfinx.mesh.Mesh, part: Mesh) -> Nodal:
    geometry, shape_map = source.geometry, source.geometry.cmaps[0]
    variant = basix.LagrangeVariant(shape_map.variant).name if shape_map.degree > 2 else "equispaced"
    element = lagrange(part.shape, shape_map.degree, variant)
    if element.dim != shape_map.dim:
        raise InputError("habitat: the DOLFINx mesh must have complete Lagrange cells.")
    x = np.ascontiguousarray(geometry.x[:, : part.points.shape[1]].T, dtype=float)
    used, index = np.unique(geometry.dofmaps[0][: len(part.cells)], return_inverse=True)
    return Nodal(x[:, used], index.reshape(-1, element.dim), element)


def _data(
    coefficient: Coefficient, source: dolfinx.mesh.Mesh, part: Mesh, comm: Communicator
) -> Floats | Nodal | None:
    if isinstance(coefficient, DolfinxCoefficient):
        return _values(coefficient.function, source, part)
    if isinstance(coefficient, Regions) and coefficient.tags is not None:
        tagged = replace(part, regions=_regions(coefficient.tags, source, len(part.cells), comm))
        with comm.shared_errors():
            return replace(coefficient, tags=None).attach(tagged)[1]
    if isinstance(coefficient, ArrayCoefficient | Field | Regions):
        raise InputError(
            "a DOLFINx mesh has no regions or arrays of its own. Give a Function, or Regions with tags."
        )
    coefficient.attach(part)  # a raster checks that the habitat is flat
    return None


def _values(function: dolfinx.fem.Function, source: dolfinx.mesh.Mesh, part: Mesh) -> Floats | Nodal:
    """The same polynomial in each cell, by its values at equally spaced nodes."""
    space = function.function_space
    _require_mesh(function, source)
    if function.ufl_shape or function.x.array.dtype.kind != "f" or space.ufl_element().is_quadrature:
        raise InputError("the Function must be real and scalar, and not in a quadrature space.")
    degree, real = space.ufl_element().embedded_superdegree, source.geometry.x.dtype
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("DG", part.shape, degree, lagrange_variant=variant, dtype=real)
    cellwise = _interpolated(function, element)
    values = cellwise.x.array[cellwise.function_space.dofmap.list[: len(part.cells)]].astype(float)
    return Nodal.by_cell(values[None], lagrange(part.shape, degree)) if degree else values[:, 0]


def _regions(
    tags: dolfinx.mesh.MeshTags, source: dolfinx.mesh.Mesh, owned: int, comm: Communicator
) -> tuple[Region, ...]:
    """Every rank lists every tag, each with its own cells."""
    if tags.topology is not source.topology._cpp_object or tags.dim != source.topology.dim:
        raise InputError("the tags must mark the cells of the habitat's mesh.")
    cells, values = tags.indices[tags.indices < owned], tags.values[tags.indices < owned]
    numbers = np.unique(np.concatenate(comm.allgather(np.unique(values))))
    return tuple(Region(None, int(number), cells[values == number]) for number in numbers)
