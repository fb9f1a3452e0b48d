import networkx as nx
import pandas as pd
import pytest

import ecodiffuse as ed

GRAPH = nx.Graph([("B", "A"), ("A", "C")])
TABLE = pd.DataFrame({"size": [1, 2, 3, 4]}, index=list("ABCD"))


def capacities(habitat, K):
    return ed.sweep(habitat, ed.PearlVerhulst(1, K), 0).field(0, "K").tolist()


def test_an_index_of_ids_is_matched_by_id():
    assert capacities(ed.network(GRAPH, columns=TABLE), "size") == [2, 1, 3]
    assert capacities(ed.network(GRAPH), TABLE["size"]) == [2, 1, 3]
    assert capacities(ed.patches(3), pd.Series([7, 8, 9], index=[3, 1, 2])) == [8, 9, 7]


@pytest.mark.parametrize("index", [None, [0, 2, 5], list("xyz")])
def test_any_other_index_is_taken_in_order(index):
    assert capacities(ed.patches(3), pd.Series([7, 8, 9], index=index)) == [7, 8, 9]


def test_row_numbers_count_as_ids_only_with_a_name():
    habitat, sizes = ed.network(nx.Graph([(1, 0), (0, 2)])), pd.Series([7, 8, 9])
    with pytest.warns(UserWarning, match="rename_axis"):
        assert capacities(habitat, sizes) == [7, 8, 9]
    assert capacities(habitat, sizes.rename_axis("id")) == [8, 7, 9]


def test_an_index_that_lacks_a_patch_is_refused():
    with pytest.raises(ed.InputError, match=r"the column 'size'.*lacks 'C'"):
        ed.network(GRAPH, columns=TABLE.drop("C"))


def test_the_columns_of_a_matrix_follow_its_rows():
    built = ed.network(pd.DataFrame({"B": [2, 0], "A": [0, 5]}, index=["A", "B"]))
    assert sorted(zip(built.sources, built.rates, strict=True)) == [(0, 2), (1, 5)]
