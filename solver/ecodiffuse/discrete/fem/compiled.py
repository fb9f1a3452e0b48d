"""Assembly by DOLFINx, on the cells that one quadrature rule serves."""

from functools import cache

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.common import IndexMap
from mpi4py import MPI
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.compilation import compile_form
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.forms import Integrand
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import gauss

type Element = basix.ufl._ElementBase


class CompiledMatrix:
    """This rank's share of a bilinear form's matrix, for a coefficient that may change.

    The form lives on a mesh of these cells alone, on COMM_SELF. That mesh has the true curves, and its dofmap
    is our numbering of the local unknowns. So the matrix needs neither a permutation nor an exchange.
    """

    def __init__(self, form: dolfinx.fem.forms.CompiledForm, dofmap: LagrangeDofMap, cells: Ints) -> None:
        mesh, self.size = _mesh_of(dofmap.domain, cells), dofmap.local
        space = _space_on(mesh, dofmap, cells)
        functions = {
            symbol: dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, symbol.ufl_element()))
            for symbol in form.ufl_form.coefficients()
        }
        self.coefficient = next(iter(functions.values()), None)
        self.form = dolfinx.fem.create_form(form, [space, space], mesh, {}, functions, {})
        self.matrix = dolfinx.fem.create_matrix(self.form)

    def __call__(self, coefficient: Floats | None) -> sparse.csr_array:
        """The coefficient is given at the quadrature points of one cell after another."""
        if self.coefficient is not None:
            self.coefficient.x.array[self.coefficient.function_space.dofmap.list.ravel()] = coefficient
        matrix = self.matrix
        matrix.set_value(0.0)
        dolfinx.fem.assemble_matrix(matrix, self.form)
        starts = matrix.indptr.astype(sparse.get_index_dtype(maxval=len(matrix.data)))
        return sparse.csr_array((matrix.data, matrix.indices, starts), (self.size,) * 2, copy=True)


def compiled_matrix(
    integrand: Integrand, dofmap: LagrangeDofMap, cells: Ints, exactness: int, *, has_coefficient: bool
) -> CompiledMatrix | None:
    """With the Gauss rule of this exactness. None if this rank has no cells, or cannot compile the form."""
    comm = dofmap.comm
    if not comm.any(len(cells)):
        return None
    recipe = integrand, _coordinate_element(dofmap.domain), dofmap.ufl_element, exactness, has_coefficient
    if comm.rank == 0:  # it goes first, so that the others find the form in the cache
        _compiled_form(*recipe)
    comm.barrier()
    form = _compiled_form(*recipe) if len(cells) else None
    return form and CompiledMatrix(form, dofmap, cells)


@cache
def _compiled_form(
    integrand: Integrand, coordinates: Element, element: Element, exactness: int, has_coefficient: bool
) -> dolfinx.fem.forms.CompiledForm | None:
    mesh = ufl.Mesh(coordinates)
    points, weights = gauss(element.cell_type.name, exactness)
    dx = ufl.dx(
        mesh,
        metadata={"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights},
    )
    at_points = basix.ufl.quadrature_element(element.cell_type, points=points, weights=weights)
    coefficient = ufl.Coefficient(ufl.FunctionSpace(mesh, at_points)) if has_coefficient else ufl.as_ufl(1.0)
    space = ufl.FunctionSpace(mesh, element)
    return compile_form(integrand(ufl.TrialFunction(space), ufl.TestFunction(space), coefficient) * dx)


def _coordinate_element(domain: Domain) -> Element:
    element, axes = domain.geometry.element, len(domain.geometry.values)
    return basix.ufl.element(
        "P", domain.shape, element.degree, lagrange_variant=element.lagrange_variant, shape=(axes,)
    )


def _mesh_of(domain: Domain, cells: Ints) -> dolfinx.mesh.Mesh:
    """Each cell has nodes of its own, and is moved to the origin, since map coordinates would cost digits."""
    nodes = domain.geometry.offsets(cells)
    axes, count, width = nodes.shape
    corners = np.arange(count * len(domain.corners), dtype=np.int32).reshape(count, -1)
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.to_type(domain.shape),
        IndexMap(MPI.COMM_SELF, corners.size),
        IndexMap(MPI.COMM_SELF, count),
        dolfinx.graph.adjacencylist(corners)._cpp_object,
        np.arange(count),
    )
    element = _coordinate_element(domain)
    geometry = dolfinx.mesh.create_geometry(
        IndexMap(MPI.COMM_SELF, count * width),
        np.arange(count * width, dtype=np.int32).reshape(count, width),
        dolfinx.fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(np.moveaxis(nodes, 0, 2)).reshape(-1, axes),
        np.arange(count * width),
    )
    mesh = dolfinx.cpp.mesh.Mesh_float64(MPI.COMM_SELF, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))


def _space_on(mesh: dolfinx.mesh.Mesh, dofmap: LagrangeDofMap, cells: Ints) -> dolfinx.fem.FunctionSpace:
    whole = dofmap.function_space
    dofs = dolfinx.graph.adjacencylist(dofmap.dofs[cells])._cpp_object
    local = dolfinx.cpp.fem.DofMap(whole.dofmap.dof_layout, IndexMap(MPI.COMM_SELF, dofmap.local), 1, dofs, 1)
    space = dolfinx.cpp.fem.FunctionSpace_float64(mesh._cpp_object, whole.element._cpp_object, local)
    return dolfinx.fem.FunctionSpace(mesh, dofmap.ufl_element, space)
