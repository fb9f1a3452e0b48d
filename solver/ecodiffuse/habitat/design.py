"""A coefficient with one value for each cell, pixel or patch, as an optimisation finds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.coefficients import Attachment, Coefficient
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.habitat.tables.cells import patch_id

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_NEIGHBOURS = {1: 3, 2: 12, 3: 30}
"""By the number of coordinates. A design reaches beyond each centre as far as so many others lie from it."""
_SAME_PLACE = 1e-3
"""Of that reach. A spreadsheet may have rounded the coordinates."""


@dataclass(frozen=True, eq=False, repr=False)
class Design(Coefficient):
    """A coefficient with one value for each cell, pixel or patch, which ``optimize`` found.

    Get one from ``Optimization.design`` or ``read_design``, and use it like any other coefficient. Patches
    find their values by their ids. A cell or a pixel takes the value whose centre is nearest to its own.

    Attributes:
        values: One for each cell, pixel or patch.
        centres: Their coordinates, with a row for each. Patches have none.
        ids: The names of the patches. Cells and pixels have none.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.Verhulst(r=0.5, alpha=1)
        >>> found = ed.optimize(ed.patches(2), growth, D=1, vary="r", between=[0, 1], mean=0.5)
        >>> sorted(found.design(1).values.tolist())
        [0.0, 1.0]
    """

    values: Floats
    centres: Floats
    ids: Sequence[str] = ()

    continuous = False

    def __repr__(self) -> str:
        return f"<Design of {len(self.values):,} values>"

    def attach(self, habitat: Mesh | Network) -> Attachment | None:
        """Return the position among the values of each patch's. Cells are looked up by their centres later.

        Args:
            habitat: The mesh or the network on which the coefficient will be evaluated.

        Raises:
            InputError: If the design was made for another kind of habitat.

        Example:
            >>> import ecodiffuse as ed
            >>> found = ed.optimize(ed.patches(2), ed.Verhulst(r=1, alpha=1), D=1, vary="r", between=[0, 1])
            >>> found.design(1).attach(ed.patches(2))
            ('cell', array([0., 1.]))
        """
        if isinstance(habitat, Mesh):
            return None
        if not self.ids:
            raise InputError("this design is for cells or pixels, and the habitat has patches.")
        exact = {name: row for row, name in enumerate(self.ids)}
        if not exact.keys() >= set(habitat.ids):
            spelled = {_plain(name): row for name, row in exact.items()}
            exact = {name: spelled.get(_plain(name), -1) for name in habitat.ids} | exact
        return "cell", np.array([exact[name] for name in habitat.ids], dtype=float)

    def __call__(self, key: str, sites: Sites) -> Floats:
        rows = sites.attached(key).astype(int)
        if rows.min(initial=0) < 0:
            raise InputError(
                f"the design has no value {sites.describe(int(rows.argmin()))}. Add a row for it."
            )
        return self.values[rows]

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.centres, balanced_tree=False)

    def _with(self, values: Floats) -> "Design":
        """Other values at the same places."""
        other = replace(self, values=values)
        vars(other).update({name: own for name, own in vars(self).items() if name.startswith("_")})
        return other

    def _nearest(self, points: Floats) -> tuple[Ints, bool]:
        """The row for each point, or -1 if the design does not reach it. And whether all are its centres."""
        if self.ids or points.shape[1] != self.centres.shape[1]:
            made_for = "patches" if self.ids else f"a habitat with {self.centres.shape[1]} coordinate(s)"
            raise InputError(f"this design is for {made_for}, and does not fit this habitat.")
        if np.array_equal(points, self.centres):
            return np.arange(len(points)), True
        distances, rows = self._tree.query(points)
        apart, count = np.flatnonzero(distances), min(_NEIGHBOURS[points.shape[1]], len(self.values))
        near, which = np.unique(rows[apart], return_inverse=True)
        reach = self._tree.query(self.centres[near], [count])[0][which, 0] if count > 1 else np.inf
        rows[apart[distances[apart] > reach]] = -1
        return rows, bool((distances[apart] <= _SAME_PLACE * reach).all() and (count > 1 or not len(apart)))


def _plain(name: str) -> str:
    """An id as it may come back from a table. An apostrophe there keeps a spreadsheet from running it."""
    return patch_id(name.removeprefix("'").strip())


def other_places(key: str, places: str) -> str:
    return f"{key}: the design was made on other {places}, so its mean and its goal may differ here."


def _is_header(words: set[str]) -> bool:
    return "value" in words


def read_design(path: str | PathLike[str]) -> Design:
    """Read a coefficient that ``ecodiffuse optimize`` saved in its folder ``designs``.

    Args:
        path: A table with the column ``value``, and either ``id`` or the coordinates ``x``, ``y`` and ``z``
            of each cell's centre, as far as the habitat has them.

    Returns:
        The coefficient, for any study of the habitat on which it was found.

    Raises:
        InputError: The file cannot be read, or a column or a number is missing.

    Example:
        >>> import ecodiffuse as ed
        >>> found = ed.optimize(ed.patches(2), ed.Verhulst(r=1, alpha=1), D=1, vary="r", between=[0, 3])
        >>> found.save("best", report=False)
        >>> r = ed.read_design("best/designs/1.csv")
        >>> ed.sweep(ed.patches(2), ed.Verhulst(r=r, alpha=1), D=1).capacity
        6.0
    """
    from ecodiffuse.habitat.tables.files import read_tables
    from ecodiffuse.habitat.tables.sheet import Sheet

    sheet = Sheet.parse(read_tables({"values": (path, _is_header)}, None)["values"], _is_header)
    value, names = sheet.find("value"), sheet.find("id")
    axes = {axis: column for axis in "xyz" if (column := sheet.find(axis)) is not None}
    if value is None or (names is None and not axes):
        sheet.refuse("a design has the column `value`, and `id` or `x`. `ecodiffuse optimize` writes one.")
    values = sheet.required_numbers(value, "the value")
    ids = [] if names is None else list(sheet.columns[names])
    centres = np.array([] if ids else [sheet.required_numbers(axes[axis], axis) for axis in axes])
    centres = centres.reshape(-1, len(values)).T
    _, first, kinds = np.unique(ids or centres, axis=0, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[kinds] != np.arange(len(values)))[:1].tolist():
        sheet.refuse("they are for the same place. Remove one.", int(first[kinds[row]]), row)
    return Design(values, centres, ids)
