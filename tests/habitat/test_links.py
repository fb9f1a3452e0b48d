import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.links import network

RATES = [[-2, 2, 0], [0, 0, 3], [1, 0, 7]]


def links(built):
    ends = zip(built.sources, built.targets, built.rates, strict=True)
    return sorted((built.ids[source], built.ids[target], rate) for source, target, rate in ends)


@pytest.mark.parametrize("kind", [list, np.array, pd.DataFrame, sparse.csr_array, sparse.lil_matrix])
def test_an_entry_is_the_rate_from_its_row_to_its_column(kind):
    assert links(network(kind(RATES))) == [("1", "2", 2), ("2", "3", 3), ("3", "1", 1)]


def test_repeated_entries_add_and_stored_zeros_go():
    matrix = sparse.coo_array(([1, 2, 0], ([0, 0, 1], [1, 1, 0])))
    assert links(network(matrix)) == [("1", "2", 3)]
    assert matrix.nnz == 3


@pytest.mark.parametrize("key", ["rate", "weight"])
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (nx.Graph, [("a", "b", 2), ("b", "a", 2)]),
        (nx.DiGraph, [("b", "a", 2)]),
        (nx.MultiGraph, [("a", "b", 4), ("b", "a", 4)]),
    ],
)
def test_graphs(key, kind, expected):
    graph = kind()
    graph.add_edges_from([("b", "a"), ("b", "a"), ("c", "c")], **{key: 2})
    built = network(graph)
    assert (built.ids, links(built)) == (["b", "a", "c"], expected)


def test_attributes_and_columns():
    graph = nx.path_graph(2)
    graph.add_node(0, pos=(1, 2), cover="forest", **{"area (ha)": 5})
    graph.add_node(1, pos=(3, 4), cover="scrub", outline=[[0, 1], [2]])
    built = network(graph, columns=pd.DataFrame({"K": [7, 8]}))
    for name, values in {"x": [1, 3], "y": [2, 4], "area_ha": [5, np.nan], "K": [7, 8]}.items():
        np.testing.assert_array_equal(built.columns[name], values)
    assert built.labels["cover"] == ["forest", "scrub"]
    assert links(built) == [("0", "1", 1), ("1", "0", 1)]
    assert "pos" in graph.nodes[0]


@pytest.mark.parametrize(
    ("given", "columns", "cause"),
    [
        (np.ones((2, 3)), None, r"square.*\(2, 3\)"),
        ("edges.csv", None, "square"),
        (1j * np.ones((2, 2)), None, "real"),
        ([[0, -1], [1, 0]], None, r"\[0, 1\].* is -1"),
        ([[0, 1], [np.nan, 0]], None, r"\[1, 0\].* is nan"),
        (RATES, {"K": [1, 2]}, "each of the 3 patches"),
        (RATES, {"a b": [1, 2, 3], "a.b": [1, 2, 3]}, "both named 'a_b'"),
        (nx.Graph(), None, "no patches"),
        (nx.Graph([(1, "1")]), None, "all written '1'"),
        (nx.Graph([(1, 2, {"rate": 2}), (2, 3)]), None, "'2' to '3' has no rate"),
        (nx.Graph([(1, 2, {"weight": "far"})]), None, "weight 'far'"),
    ],
)
def test_refusals(given, columns, cause):
    with pytest.raises(InputError, match=cause):
        network(given, columns=columns)


def test_numbers_on_links_that_are_not_used_bring_a_warning():
    with pytest.warns(UserWarning, match="only Rate"):
        assert network(nx.Graph([(1, 2, {"Rate": 5})])).rates.tolist() == [1, 1]
