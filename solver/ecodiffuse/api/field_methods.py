"""What the result of one member can do with its fields."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.results import vtk
from ecodiffuse.results.fields import Fields, Snapshot
from ecodiffuse.results.result import Member

if TYPE_CHECKING:
    from pyvista import UnstructuredGrid

    from ecodiffuse.discrete.fem.exporting import Function


class FieldMethods(Member):
    def field(self, at: float, name: str = "u") -> Floats:
        """Return the density, or another field, at one dispersal rate or time.

        Args:
            at: One of the values of ``D`` after a sweep, or of ``t`` after a run in time. It may be rounded
                to four significant digits, as the command line prints it.
            name: ``"u"`` for the density, ``"K"`` for the local carrying capacity, or ``"u - K"``. With two
                species there are also ``"R"``, the resource, and ``"N"``, the consumer. An open habitat has
                ``"flux"`` and ``"velocity"``, with a row for each point, and ``"boundary"``. A sweep may have
                ``"sensitivity"``, and an optimisation of r has ``"start r"``, ``"best r"`` and ``"start u"``.

        Returns:
            A value for each patch, for each pixel of a lattice row by row, or on a mesh for each point of the
            grid that ``to_pyvista`` gives. Under MPI, a result that is in memory holds only the rank's own
            part.

        Raises:
            InputError: The fields were not kept, or there is none with this name or at this value.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0, 10])
            >>> result.field(0).round(3).tolist()
            [0.5, 1.5]
        """
        values = self._snapshot(at).values
        if name not in values:
            raise InputError(f"there is no field '{name}'. {suggest(name, values)}")
        return values[name]

    def to_pyvista(self, at: float) -> "UnstructuredGrid":
        """Return the habitat with all its fields at one dispersal rate or time, for PyVista.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.

        Returns:
            A grid whose point data are the fields. A patch is a vertex, and a link is a line. On a
            lattice each pixel is a cell, and the fields are cell data.

        Raises:
            InputError: The fields were not kept, or there is none at this value.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(3), ed.PearlVerhulst(r=1, K=[1, 2, 3]), D=1)
            >>> sorted(result.to_pyvista(1).point_data.keys())
            ['K', 'u', 'u - K']
        """
        import pyvista

        view, values = self._snapshot(at)
        points, corners, sizes, kinds = vtk.grid(view)
        grid = pyvista.UnstructuredGrid(np.insert(corners, np.cumsum(sizes) - sizes, sizes), kinds, points)
        (grid.cell_data if view.on_cells else grid.point_data).update(
            {name: vtk.in_space(own) for name, own in values.items()}
        )
        grid.set_active_scalars("u")
        return grid

    def to_dolfinx(self, at: float) -> "Function":
        """Return the density at one dispersal rate or time as a DOLFINx function, for your own UFL forms.

        Under MPI every rank of the study must make the call.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.

        Returns:
            A function in the Lagrange space of the result's degree. The space is discontinuous if the density
            jumps, as it does at a fence or on a lattice. If the habitat was a DOLFINx mesh and was not
            refined, the function is on that mesh. Otherwise its mesh is new, and that of a result from
            ``load_result`` is whole on each process.

        Raises:
            InputError: The habitat is a network of patches, the fields were not kept, or there is none at
                this value.

        Example:
            >>> import ecodiffuse as ed
            >>> u = ed.sweep(ed.Interval(1, 4), ed.Verhulst(r=2, alpha=1), D=1).to_dolfinx(1)
            >>> u.x.array.round(9).tolist()
            [2.0, 2.0, 2.0, 2.0, 2.0]
        """
        if self.model == "patches":
            raise InputError("patches have no mesh. `field` gives the density in each of them.")
        comm = self._origin.comm
        if comm.mpi is None:
            Communicator.world()  # DOLFINx needs MPI to be loaded first
        from ecodiffuse.discrete.fem.exporting import as_function

        fields, step = self._step(at)
        view, values = fields.share(step, comm.rank)
        return as_function(view, values["u"], comm)

    def evaluate(self, at: float, points: ArrayLike) -> Floats:
        """Return the density at any points of the habitat.

        Under MPI every rank of the study must make the call. Each may give points of its own.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.
            points: One row for each point, in the habitat's coordinates. On a line, a list of numbers will
                do.

        Returns:
            The density at each point, or NaN if the point is outside the habitat.

        Raises:
            InputError: The points have the wrong shape, or ``to_dolfinx`` would fail.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.Rectangle(1, 4), ed.Verhulst(r="1 + x", alpha=1), D=0)
            >>> result.evaluate(0, [[0.3, 0.5], [2, 2]]).round(9).tolist()
            [1.3, nan]
        """
        function = self.to_dolfinx(at)
        from ecodiffuse.discrete.fem.exporting import values_at

        with self._origin.comm.shared_errors():
            rows = _rows_of_points(points, function.function_space.mesh.ufl_domain().geometric_dimension)
        return values_at(function, rows)

    def _snapshot(self, at: float) -> Snapshot:
        fields, step = self._step(at)
        return fields.whole(step)

    def _step(self, at: float) -> tuple[Fields, int]:
        if self._fields is None:
            raise InputError(
                "this result has no fields. Run it with fields on, or run one member of the family."
            )
        return self._fields, self._position(at, np.array(self._fields.times), "field")

    def _position(self, at: float, times: Floats, thing: str) -> int:
        step = int(abs(times - at).argmin())
        printed = float(f"{times[step]:.4g}")
        if at != printed and not np.isclose(times[step], at, rtol=1e-6, atol=0):
            raise InputError(
                f"there is no {thing} at {self._names[0]} = {at:g}. The nearest is at {times[step]:.9g}."
            )
        return step


def _rows_of_points(points: ArrayLike, axes: int) -> Floats:
    """DOLFINx's habit of giving every point three coordinates is allowed."""
    with suppress(TypeError, ValueError):
        rows = np.asarray(points, dtype=float)
        rows = (
            rows.reshape(-1, axes) if not rows.size or (rows.ndim < 2 and axes == 1) else np.atleast_2d(rows)
        )
        if rows.ndim == 2 and axes <= rows.shape[1] <= 3 and np.isfinite(rows).all():
            return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])
    raise InputError(f"points: give one row of {axes} finite coordinate(s) for each point.")
