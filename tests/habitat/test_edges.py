"""The edges of a network, which give a flow its direction."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import ecodiffuse as ed
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.tables.sheet import Sheet

NODES = "id,x,y\na,0,0\nb,1,0\nc,9,0\n"


@pytest.fixture
def read(tmp_path):
    def read(edges=None, nodes=None, distances=None, **options):
        for name, text in {"edges": edges, "nodes": nodes, "distances": distances}.items():
            if text is not None:
                options[name] = tmp_path / f"{name}.csv"
                options[name].write_text(text, encoding="utf-8")
        return ed.read_network(**options)

    return read


def arrows(network):
    ends = zip(network.edges.origins, network.edges.ends, strict=True)
    return [network.ids[origin] + network.ids[end] for origin, end in ends]


def test_each_row_is_an_edge_even_without_a_rate_but_not_to_itself(read):
    network = read("from,to,rate,flow\nb,a,1,0.3\na,a,1,9\na,b,1,0.1\nc,a,0,NA\n")
    assert arrows(network) == ["ba", "ab", "ca"]
    assert list(network.edges.columns) == ["rate", "flow"]
    assert_array_equal(network.edges.columns["flow"], [0.3, 0.1, np.nan])
    assert_array_equal(network.edges.columns["rate"], [1, 1, 0])


def test_repeated_rows_are_several_edges_and_one_link(read):
    with pytest.warns(UserWarning, match="every rate is 1"):
        network = read("from,to,flow\na,b,2\na,b,3\n")
    assert arrows(network) == ["ab", "ab"]
    assert_array_equal(network.edges.columns["flow"], [2, 3])
    assert_array_equal(network.rates, [1, 1])


@pytest.mark.parametrize("rate", ["rate", "Weight"])
def test_flow_is_not_the_rate(read, rate):
    network = read(f"flow,Target,Source,{rate}\n7,a,b,2\n")
    assert arrows(network) == ["ba"]
    assert_array_equal(network.rates, [2, 2])
    assert not network.notes


def test_columns_are_named_and_read_as_those_of_nodes(read):
    headings, cells = "flow (m³/s);2019;pi;ID;X (km);kind", "0,5;1;2;3;4;weir"
    edges = read(f"from;to;rate;{headings}\na;b;1;{cells}\n").edges
    nodes = read("from,to\n3,3\n", f"{headings}\n{cells}\n").columns
    assert list(edges.columns) == ["rate", *nodes]
    for name, values in nodes.items():
        assert_array_equal(edges.columns[name], values)


def test_a_faulty_column_is_refused_only_when_it_is_used(read):
    network = read('from,to,rate,flow,a b,a_b,x (from),x (to),size\na,b,1,2,3,4,5,6,"1,234"\n')
    columns = network.subset(np.ones(2, bool)).edges.columns
    assert "size" in columns
    assert (columns["flow"], columns["x_to"]) == (2, 6)
    with pytest.raises(InputError, match="columns 5 and 6 are both named 'a_b'"):
        columns["a_b"]
    with pytest.raises(InputError, match="row 2: '1,234' may be a decimal"):
        columns["size"]


def test_unused_columns_are_not_parsed(read, monkeypatch):
    parsed, numbers = set(), Sheet.numbers
    monkeypatch.setattr(Sheet, "numbers", lambda sheet, column: parsed.add(column) or numbers(sheet, column))
    read("from,to,rate,river\na,b,1,Wye\n").subset(np.ones(2, bool))
    assert parsed == {2}


def test_a_network_with_unread_columns_can_be_pickled(read):
    network = pickle.loads(pickle.dumps(read("from,to,rate,flow\na,b,1,2\n", NODES)))
    assert_array_equal(network.edges.columns["flow"], [2])


def test_a_kernel_has_edges_only_if_a_table_lists_them(read):
    assert read(nodes=NODES, kernel="exp(-d)").edges is None
    assert read(distances="0,1\n2,0\n", kernel="exp(-d)", directed=True).edges is None
    assert arrows(read("from,to\nb,a\nc,b\n", NODES, kernel="exp(-d)", cutoff=2)) == ["ba", "cb"]


def test_dropped_rows_and_patches_take_their_edges_along(read):
    network = read("from,to,rate,flow\na,b,NA,1\na,c,1,2\nc,b,1,3\n", NODES, drop_incomplete=True)
    assert arrows(network) == ["ac", "cb"]
    rest = network.subset(np.array([False, True, True]))
    assert arrows(rest) == ["cb"]
    assert_array_equal(rest.edges.columns["flow"], [3])


@pytest.mark.parametrize(
    ("count", "topology", "expected"),
    [(3, "chain", ["12", "23"]), (3, "ring", ["12", "23", "31"]), (2, "ring", ["12"]), (1, "ring", [])],
)
def test_chains_and_rings_point_to_the_next_patch(count, topology, expected):
    assert arrows(ed.patches(count, topology)) == expected


def test_a_complete_graph_has_no_direction():
    assert ed.patches(3, "complete").subset(np.array([True, True, False])).edges is None


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, sparse.coo_matrix])
def test_a_matrix_has_edges_unless_it_is_symmetric(form):
    assert ed.network(form([[5, 0.3, 1], [0.1 + 0.2, 0, 0], [1, 0, 0]])).edges is None
    assert arrows(ed.network(form([[0, 1, 0], [0, 0, 1], [1, 0, 0]]))) == ["12", "23", "31"]
    network = ed.network(form([[5, 2], [1, 0]]))
    assert arrows(network) == ["12", "21"]
    assert_array_equal(network.edges.columns["rate"], [2, 1])


def test_a_directed_graph_gives_its_edges_and_their_numbers():
    graph = nx.MultiDiGraph()
    graph.add_edge("b", "a", rate=1, river="Wye", **{"flow (m3)": 4})
    graph.add_edge("b", "a", rate=0)
    graph.add_edge("a", "a", rate=1)
    graph.add_edge("a", "b", rate=1, **{"flow (m3)": "dry"})
    network = ed.network(graph)
    assert arrows(network) == ["ba", "ba", "ab"]
    assert list(network.edges.columns) == ["rate", "flow_m3"]
    assert_array_equal(network.edges.columns["flow_m3"], [4, np.nan, np.nan])


def test_an_undirected_graph_gives_its_edges_as_it_lists_them():
    assert arrows(ed.network(nx.path_graph("cab"))) == ["ca", "ab"]
    assert arrows(ed.network(nx.empty_graph(2))) == []


def test_attributes_of_one_name_are_refused_only_when_used():
    network = ed.network(nx.Graph([(1, 2, {"rate": 1, "a b": 1, "a_b": 2})]))
    with pytest.raises(InputError, match="both named 'a_b'"):
        network.edges.columns["a_b"]
