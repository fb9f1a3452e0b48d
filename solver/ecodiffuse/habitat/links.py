"""Networks from matrices and NetworkX graphs."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.indexed import index_of, rows_of
from ecodiffuse.habitat.network import Network


def network(links: Any, *, columns: Mapping[str, Any] | None = None) -> Network:
    """A network from a NetworkX graph, or a sparse or dense matrix with the rate from i to j at [i, j].

    `columns` holds values for formulas to name, one for each patch, as a graph's node attributes do.
    They are in the order of the graph's nodes, unless they come from pandas with the nodes as their index.
    """
    from scipy import sparse

    values: dict[Any, Any] = {}
    if hasattr(links, "is_directed"):
        ids, matrix, values = _ids(links), _graph_matrix(links), _attributes(links)
    else:
        matrix = _matrix(links)
        ids = [str(k + 1) for k in range(matrix.shape[0])]
    if not ids:
        raise InputError("the network has no patches.")
    matrix = sparse.coo_array(matrix.tocsr())  # adds up parallel links
    sources, targets = (np.asarray(ends, dtype=np.intp) for ends in matrix.coords)
    for k in np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)) & (sources != targets))[:1]:
        raise InputError(
            f"the rate [{sources[k]}, {targets[k]}], from patch '{ids[sources[k]]}' to '{ids[targets[k]]}', "
            f"is {matrix.data[k]:g}. Rates must be finite and not negative."
        )
    values.update(() if columns is None else columns.items())
    return linked(_with_columns(unlinked(ids), values), sources, targets, matrix.data, directed=True)


def unlinked(ids: Sequence[str]) -> Network:
    return Network(ids, np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))


def linked(patches: Network, sources: Ints, targets: Ints, rates: Floats, *, directed: bool) -> Network:
    """The patches with these links, but for those that move nobody: from a patch to itself, or at rate 0."""
    moving = (sources != targets) & (rates > 0)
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


def _matrix(links: Any) -> Any:
    from scipy import sparse

    if (index := index_of(links)) is not None and set(index) == set(getattr(links, "columns", ())):
        links = links[index]  # a table's columns, in the order of its rows
    try:
        matrix = links if sparse.issparse(links) else np.asarray(links)
        sound = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] and not np.iscomplexobj(matrix)
        if sound:
            return sparse.coo_array(matrix.astype(float))
    except (TypeError, ValueError):
        pass
    shape = f" of shape {links.shape}" if hasattr(links, "shape") else ""
    raise InputError(
        f"links must be a real square matrix or a NetworkX graph, not this {type(links).__name__}{shape}."
    )


def _ids(graph: Any) -> list[str]:
    ids = [str(node) for node in graph]
    for name, count in Counter(ids).most_common(1):
        if count > 1:
            raise InputError(f"{count} nodes of the graph are all written '{name}'. Relabel them.")
    return ids


def _graph_matrix(graph: Any) -> Any:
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
    sources, targets = (np.array([index[edge[end]] for edge in edges], dtype=np.intp) for end in (0, 1))
    matrix = sparse.coo_array(
        ([_number(rate) for rate in rates], (sources, targets)), shape=(len(index),) * 2
    )
    return matrix if graph.is_directed() else matrix + matrix.T


def _attributes(graph: Any) -> dict[Any, list[Any]]:
    nodes = [dict(data) for _, data in graph.nodes(data=True)]
    for data in nodes:
        if np.shape(data.get("pos", ())) == (2,):  # where NetworkX's own generators keep coordinates
            data.update(dict(zip("xy", data.pop("pos"), strict=True)) | data)
    return {
        key: [data.get(key) for data in nodes] for key in dict.fromkeys(key for data in nodes for key in data)
    }


def _with_columns(patches: Network, values: Mapping[Any, Any]) -> Network:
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


def _number(value: Any) -> float:
    return float(value) if isinstance(value, Real | np.bool_) else np.nan
