"""Networks from matrices and NetworkX graphs."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Literal, Protocol, runtime_checkable

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.indexed import index_of, rows_of
from ecodiffuse.habitat.network import Edges, LazyColumns, Network
from ecodiffuse.model.coefficient import SupportsArray

if TYPE_CHECKING:
    from scipy.sparse import sparray

type Attributes = Mapping[Hashable, object]
"""The data of a node or an edge of a graph, by name."""

RATE_TOLERANCE = 1e-9
"""The rates of a link and of the link back are equal if they differ by no more than rounding."""


@runtime_checkable
class Graph(Protocol):
    """What is used of a NetworkX graph."""

    def __iter__(self) -> Iterator[Hashable]: ...

    def is_directed(self) -> bool: ...

    def nodes(self, *, data: Literal[True]) -> Iterable[tuple[Hashable, Attributes]]: ...

    def edges(self, *, data: Literal[True]) -> Iterable[tuple[Hashable, Hashable, Attributes]]: ...


class SparseMatrix(Protocol):
    """A sparse array or matrix of SciPy."""

    def tocoo(self) -> object: ...


class NamedColumns(Protocol):
    """A dictionary of columns, or a pandas DataFrame."""

    def items(self) -> Iterable[tuple[Hashable, Iterable[object]]]: ...


@runtime_checkable
class _LabelledMatrix(Protocol):
    """A pandas DataFrame."""

    index: Iterable[Hashable]
    columns: Iterable[Hashable]

    def __getitem__(self, columns: Iterable[Hashable]) -> SupportsArray: ...


def network(
    links: Graph | SparseMatrix | SupportsArray | Sequence[Sequence[float]],
    *,
    columns: NamedColumns | None = None,
) -> Network:
    """Make a habitat of patches from a matrix of rates or a NetworkX graph.

    Each individual moves along a link at D times the rate of that link. A flow runs along each edge of a
    graph as the graph lists it, and can use the edges' numeric attributes. In a matrix it runs along each
    link, unless the matrix is symmetric and so gives no direction.

    Args:
        links: A square matrix or a NetworkX graph. In a matrix, which may be dense or from
            ``scipy.sparse``, entry ``[i, j]`` is the rate from patch i to patch j, and the diagonal is
            ignored. Its patches get the ids 1, 2, 3 and so on. A graph, directed or not, takes its rates
            from the edge attribute ``rate``, or else ``weight``, or else they are 1. Parallel edges add up.
            Its nodes are the ids, their attributes become columns, and ``pos`` becomes ``x`` and ``y``.
        columns: Values that formulas, ``Field`` and ``Regions`` can use, as a dictionary of lists or a
            pandas DataFrame. Each column has one value for each patch, in the order of the patches.
            A pandas index that holds the ids is matched by id instead; if that index is 0, 1, 2 and so on,
            it must have a name to count as ids.

    Returns:
        The habitat, for ``sweep`` or ``evolve``.

    Raises:
        InputError: If the matrix is not square, a rate is negative or not finite, or a column does not have
            one value for each patch.

    Example:
        Individuals move downstream twice as fast as upstream.

        >>> import ecodiffuse as ed
        >>> pools = ed.network([[0, 2], [1, 0]], columns={"area": [3, 5]})
        >>> ed.sweep(pools, ed.PearlVerhulst(r=1, K="10 * area"), D=1).capacity
        80.0
    """
    from scipy import sparse

    values: dict[Hashable, Iterable[object]] = {}
    if isinstance(links, Graph):
        ids, matrix, values = _ids(links), _graph_matrix(links), _attributes(links)
    else:
        matrix = _matrix(links)
        ids = [str(k + 1) for k in range(matrix.shape[0])]
    if not ids:
        raise InputError("the network has no patches.")
    matrix = sparse.coo_array(matrix.tocsr())  # adds up parallel links
    sources, targets = (np.asarray(ends, dtype=np.intp) for ends in matrix.coords)
    valid = np.isfinite(matrix.data) & (matrix.data >= 0)
    for k in np.flatnonzero(~valid & (sources != targets))[:1]:
        raise InputError(
            f"the rate [{sources[k]}, {targets[k]}], from patch '{ids[sources[k]]}' to '{ids[targets[k]]}', "
            f"is {matrix.data[k]:g}. Rates must be finite and not negative."
        )
    values.update(() if columns is None else columns.items())
    patches = linked(_with_columns(unlinked(ids), values), sources, targets, matrix.data, directed=True)
    return replace(patches, edges=_graph_edges(links) if isinstance(links, Graph) else _matrix_edges(patches))


def unlinked(ids: Sequence[str]) -> Network:
    """Patches with these ids and no links."""
    return Network(ids, np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))


def linked(patches: Network, sources: Ints, targets: Ints, rates: Floats, *, directed: bool) -> Network:
    """The patches with these links. Those from a patch to itself, and those of rate 0, are left out."""
    moving = (sources != targets) & (rates > 0)
    if not moving.all():
        sources, targets, rates = sources[moving], targets[moving], rates[moving]
    if not directed:
        sources, targets, rates = np.append(sources, targets), np.append(targets, sources), np.tile(rates, 2)
    return replace(patches, sources=sources, targets=targets, rates=rates)


def column_name(heading: str) -> str:
    """The name by which formulas know a column: `area (ha)` is `area_ha`, and `2019` is `_2019`."""
    name = heading
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)):
        name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", heading)).strip("_")
    return f"_{name}" if name[:1].isdigit() or name in ("pi", "and", "or", "not") else name


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The column of this name, or else the only one whose heading differs from it just in letter case."""
    if name in columns:
        return name
    alike = [column for column in columns if column.casefold() == column_name(name).casefold()]
    return alike[0] if len(alike) == 1 else None


def _matrix(links: object) -> "sparray":
    from scipy import sparse

    if isinstance(links, _LabelledMatrix) and set(links.index) == set(links.columns):
        links = links[links.index]  # puts the columns in the order of the rows
    try:
        matrix = links if isinstance(links, sparse.sparray | sparse.spmatrix) else np.asarray(links)
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        if square and not np.iscomplexobj(matrix):
            return sparse.coo_array(matrix.astype(float))
    except (TypeError, ValueError):
        pass
    shape = f" of shape {links.shape}" if hasattr(links, "shape") else ""
    raise InputError(
        f"links must be a real square matrix or a NetworkX graph, not this {type(links).__name__}{shape}."
    )


def _ids(graph: Graph) -> list[str]:
    ids = [str(node) for node in graph]
    for name, count in Counter(ids).most_common(1):
        if count > 1:
            raise InputError(f"{count} nodes of the graph are all written '{name}'. Relabel them.")
    return ids


def _graph_matrix(graph: Graph) -> "sparray":
    from scipy import sparse

    index = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    key = next((key for key in ("rate", "weight") if any(key in data for *_, data in edges)), None)
    numeric = (str(name) for *_, data in edges for name, value in data.items() if isinstance(value, Real))
    if key is None and (others := set(numeric)):
        warnings.warn(
            f"no link has a 'rate' or 'weight', only {', '.join(sorted(others))}, so every rate is 1.",
            stacklevel=3,
        )
    rates = [1 if key is None else data.get(key) for *_, data in edges]
    for (source, target, _), rate in zip(edges, rates, strict=True):
        if source != target and not (isinstance(rate, Real) and 0 <= float(rate) < np.inf):
            fault = f"has no {key}, though others have" if rate is None else f"has the {key} {rate!r}"
            raise InputError(f"the link from '{source}' to '{target}' {fault}. Give it a number, 0 or more.")
    sources = np.array([index[source] for source, _, _ in edges], dtype=np.intp)
    targets = np.array([index[target] for _, target, _ in edges], dtype=np.intp)
    entries = [_number(rate) for rate in rates]
    matrix = sparse.coo_array((entries, (sources, targets)), shape=(len(index), len(index)))
    return matrix if graph.is_directed() else matrix + matrix.T


def _matrix_edges(patches: Network) -> Edges | None:
    """Each link, unless all have the same rate as the link back. They come sorted by source and target."""
    sources, targets, rates = patches.sources, patches.targets, patches.rates
    back = np.argsort(targets, kind="stable")
    is_paired = np.array_equal(targets[back], sources) and np.array_equal(sources[back], targets)
    if is_paired and np.allclose(rates[back], rates, rtol=RATE_TOLERANCE, atol=0):
        return None
    return Edges(sources, targets, {"rate": rates})


def _graph_edges(graph: Graph) -> Edges:
    """The edges as the graph lists them, with each attribute that is a number on any of them."""
    index = {node: k for k, node in enumerate(graph)}
    edges = [
        (index[origin], index[end], data) for origin, end, data in graph.edges(data=True) if origin != end
    ]
    columns: dict[str, list[Floats]] = {}
    for key in dict.fromkeys(key for _, _, data in edges for key in data):
        values = np.array([_number(data.get(key)) for _, _, data in edges])
        if (name := column_name(str(key))) and not np.isnan(values).all():
            columns.setdefault(name, []).append(values)
    return Edges(
        np.array([origin for origin, _, _ in edges], dtype=np.intp),
        np.array([end for _, end, _ in edges], dtype=np.intp),
        LazyColumns({name: partial(_only_attribute, name, found) for name, found in columns.items()}),
    )


def _only_attribute(name: str, found: Sequence[Floats]) -> Floats:
    if len(found) > 1:
        raise InputError(f"two attributes of the edges are both named '{name}' in formulas. Rename one.")
    return found[0]


def _attributes(graph: Graph) -> dict[Hashable, Iterable[object]]:
    """Each node attribute as a column, with None for the nodes that lack it."""
    nodes = [dict(data) for _, data in graph.nodes(data=True)]
    for data in nodes:
        position = np.asarray(data.get("pos", ()), dtype=object)  # where NetworkX keeps coordinates
        if position.shape == (2,):
            del data["pos"]
            for axis, coordinate in zip("xy", position, strict=True):
                data.setdefault(axis, coordinate)
    names = dict.fromkeys(name for data in nodes for name in data)
    return {name: [data.get(name) for data in nodes] for name in names}


def _with_columns(patches: Network, values: Mapping[Hashable, Iterable[object]]) -> Network:
    columns, labels = {}, {}
    for heading, column in values.items():
        name = column_name(str(heading))
        if name in columns:
            raise InputError(f"two columns are both named '{name}' in formulas. Rename one.")
        cells = list(column) if np.iterable(column) and not isinstance(column, str | Mapping) else []
        if (index := index_of(column)) is not None:
            with concerning(f"the column '{heading}'"):
                cells = [cells[row] for row in rows_of(patches.ids, index, len(cells))]
        if len(cells) != len(patches):
            raise InputError(
                f"the column '{heading}' must list one value for each of the {len(patches)} patches."
            )
        columns[name] = np.array([_number(cell) for cell in cells])
        labels[name] = ["" if cell is None else str(cell) for cell in cells]
    return replace(patches, columns=columns, labels=labels)


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real | np.bool_) else np.nan
