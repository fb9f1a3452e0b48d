import math
import re

import numpy as np
import pytest
from pytest import approx

from ecodiffuse import machine
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.tables import read_network

NODES = "id,x,y,size\nnorth,-1.5,0,1200.5\nmarsh,1.5,4,0.7\nsouth,1.5,-4,4\n"
EDGES = "from,to,rate\nnorth,marsh,0.15\nsouth,north,3\n"
LINKS = [("north", "marsh", 0.15), ("south", "north", 3)]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(nodes=None, edges=None, **options):
        tables = {name: text for name, text in {"nodes": nodes, "edges": edges}.items() if text is not None}
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return read_network(**{name: f"{name}.csv" for name in tables}, **options)

    return read


def links(network):
    ends = zip(network.sources, network.targets, network.rates, strict=True)
    return sorted((network.ids[source], network.ids[target], rate) for source, target, rate in ends)


def each_row(change):
    return lambda text: "".join(f"{change(row)}\n" for row in text.splitlines())


SAVED = {
    "clean": str,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "spaced thousands": lambda text: text.replace(",", "\t").replace("1200", "1\u202f200"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " \t  "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "padding": lambda text: text.replace(",", "\u00a0, "),
    "Unicode minus": lambda text: text.replace("-", "−"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Links from north to south\n\n" + text,
    "comments": lambda text: '# a "note\n#another\n' + text + "# 1,2,3\n#done\n",
    "blank rows": lambda text: text.replace("\n", "\n\n ,,\n  \n"),
    "empty columns": each_row(lambda row: f",{row},,"),
    "quotes": each_row(lambda row: ", ".join(f'"{cell}"' for cell in row.split(","))),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
}
HEADED = {
    "capitals": lambda text: re.sub(r"\b(id|x|y|from|to|rate)\b", lambda word: word[0].upper(), text),
    "other words": lambda text: text.replace("from,to,rate", "Source,Target,Weight").replace("x,", "x (km),"),
    "header as a comment": lambda text: "# " + text,
    "header after a hash": lambda text: "#" + text,
    "reversed columns": each_row(lambda row: ",".join(row.split(",")[::-1])),
    "details above": lambda text: "Surveyed,2020\n" + text,
    "numbered rows": lambda text: "#\t" + text.strip().replace(",", "\t").replace("\n", "\n1\t"),
    "R's write.table": lambda text: (
        re.sub(r"([a-z]+)", r'"\1"', text.strip()).replace(",", " ").replace("\n", '\n"1" ')
    ),
    "notes": lambda text: text.replace("\n", ",note\n", 1).strip() + ',"two\nlines, and a comma"\n',
}


@pytest.mark.parametrize("save", [*SAVED.values(), *HEADED.values()], ids=[*SAVED, *HEADED])
def test_tables_as_people_save_them(read, save):
    network = read(save(NODES), save(EDGES), directed=True)
    assert network.ids == ["north", "marsh", "south"]
    assert links(network) == LINKS
    assert [list(network.columns[name]) for name in ("x", "size")] == [[-1.5, 1.5, 1.5], [1200.5, 0.7, 4]]


@pytest.mark.parametrize("kind", SAVED)
def test_edge_lists_without_a_header(read, kind):
    assert links(read(edges=SAVED[kind](EDGES.partition("\n")[2]), directed=True)) == LINKS


def test_patches_named_only_by_links_are_in_order_of_number(read):
    network = read(edges="1.0e+01 2.0e+00\n2.0 0\n")
    assert network.ids == ["0", "2", "10"]
    assert links(network) == [("0", "2", 1), ("10", "2", 1), ("2", "0", 1), ("2", "10", 1)]
    assert network.origin(0) == "edges.csv, row 2"


@pytest.mark.parametrize(
    ("node", "edge"),
    [
        ("1", "1.0"),
        ("1.0", "1"),
        ("007", "7"),
        ("100000", "1e+05"),
        ("Big  Pond", "big\u00a0pond"),
        ("é", "e\u0301"),
    ],
)
def test_an_id_may_be_spelled_another_way(read, node, edge):
    network = read(f"id\nmarsh\n{node}\n", f"from,to\nmarsh,{edge}\n", directed=True)
    assert (list(network.sources), list(network.targets)) == ([0], [1])


@pytest.mark.parametrize(("a", "b"), [("1.1", "1.10"), ("a", "A"), ("01", "1"), ("1E2", "100"), ("#1", "#2")])
def test_distinct_ids_stay_distinct(read, a, b):
    assert links(read(f"id,K\n{a},1\n{b},2\n", f"from,to\n{b},{a}\n", directed=True)) == [(b, a, 1)]


def test_row_names_serve_as_ids(read):
    assert read('"","K"\n"b",1\n"a",2\n', "from,to\na,b\n").ids == ["b", "a"]


def test_columns_labels_and_rows(read):
    with pytest.warns(UserWarning, match="no two patches are linked"):
        network = read("Survey\n\nx,y,r,R,area (m²),2019,cover\n0,0,1,2,,1_0,wood\n\n0,1,3,4,n/a,inf,fen\n")
    assert network.ids == ["1", "2"]
    assert list(network.columns) == ["x", "y", "r", "R", "area_m2", "_2019", "cover"]
    assert np.isnan([network.columns[name] for name in ("area_m2", "_2019", "cover")]).all()
    assert (network.labels["area_m2"], network.labels["cover"]) == (["", "n/a"], ["wood", "fen"])
    assert network.origin(1) == "nodes.csv, row 6"


@pytest.mark.parametrize(
    ("table", "value"),
    [
        ("id;K\na;1,234", 1.234),
        ("id\tK\na\t1.234", 1.234),
        ("id;K;r\na;1.234;0.5", 1.234),
        ("id;K;r\na;1.234;0,5", 1234),
        ('id,K,r\na,"1,234",0.5', 1234),
        ('id,K,near\na,1.234,"1,2"', 1.234),
    ],
)
def test_the_table_shows_what_a_mark_before_three_digits_means(read, table, value):
    assert read(table).columns["K"][0] == value


@pytest.mark.parametrize(
    "edges",
    ["a,b,1\n", "a,b,1\nb,a,1.0\n", "a,b\na,b\nb,a\n", "a,b,1\na,a,5\na,a,6\n", "a,b,1\nb,c,0\n"],
    ids=["once", "both ways", "repeated without rates", "self links", "rate zero"],
)
def test_one_undirected_link(read, edges):
    assert links(read(edges=edges)) == [("a", "b", 1), ("b", "a", 1)]


def test_a_column_that_is_not_the_rate_is_pointed_out(read):
    with pytest.warns(UserWarning, match="from, to, flow is 'rate' or 'weight', so every rate is 1"):
        assert list(read(edges="from,to,flow\na,b,5\n").rates) == [1, 1]


@pytest.mark.parametrize("kernel", ["exp(-d/scale)", lambda d: np.exp(-d / 2), lambda d: math.exp(-d / 2)])
@pytest.mark.parametrize("cutoff", [None, 0.3])
def test_a_kernel_links_every_pair_within_the_cutoff(read, kernel, cutoff):
    points = np.random.default_rng(0).random((30, 2))
    table = "x,y\n" + "".join(f"{x},{y}\n" for x, y in points)
    network = read(table, kernel=kernel, cutoff=cutoff, parameters={"scale": 2})
    d = np.linalg.norm(points[:, None] - points, axis=2)
    rates = np.zeros_like(d)
    np.add.at(rates, (network.sources, network.targets), network.rates)
    assert rates == approx(np.exp(-d / 2) * (d > 0) * (d <= (cutoff or 2)))


def test_a_cutoff_at_the_spacing_of_a_grid_keeps_every_neighbour(read):
    table = "x,y\n" + "".join(f"{k / 10},0\n" for k in range(20))
    assert len(read(table, kernel=1, cutoff=0.1).rates) == 2 * 19


@pytest.mark.parametrize(
    "edges", ["from,to\nnorth,marsh\nmarsh,south\n", "from,to,distance\nnorth,marsh,5\nnorth,south,9\n"]
)
def test_a_kernel_gives_rates_to_listed_links(read, edges):
    assert links(read(NODES, edges, kernel="1/d", cutoff=6, directed=True)) == [("north", "marsh", 0.2)]


def test_links_that_cannot_fit_in_memory_are_refused(read, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 100)
    with pytest.raises(InputError, match=r"6 links.*shorter cutoff"):
        read(NODES, kernel="1/d")


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (EDGES + "north,mrash,1", "row 4: there is no patch 'mrash' in nodes.csv. Did you mean 'marsh'?"),
        (EDGES + "\nmarsh,south,-1", "row 5: the rate '-1' is negative"),
        (EDGES + "marsh,south", "row 4: the rate is empty"),
        (EDGES + "marsh,south,#DIV/0!", "row 4: the rate '#DIV/0!' is not a finite number"),
        (EDGES + "marsh,,1", "row 4: the 'to' cell is empty"),
        (EDGES + "north,marsh,0.15", "rows 2 and 4: the link from 'north' to 'marsh' is listed twice"),
        (
            EDGES + "north,south,1",
            "rows 3 and 4: the link from 'south' to 'north' differs from the link back",
        ),
        (EDGES + "marsh,south,0,5", "row 4 has 4 cells, but the header has 3"),
        (EDGES + 'marsh,south,"1', "row 4: a quote is never closed"),
        (EDGES + "#marsh,south,1", "row 4 begins with '#marsh', which may be a comment or an id"),
        ("marsh,south,1\n" + EDGES, "row 1 looks like data, but the header is below it"),
        ("from,to,rate\n", "no rows of data"),
        ("", "no rows of data"),
        ("a,b,flow\nnorth,marsh,1", "row 1: 'a, b, flow' may be a header"),
        ("one,other\nnorth,marsh", "row 1: 'one, other' may be a header"),
        ("north,marsh,1,2", "there are 4 column(s)"),
        ("from,to,Rate,RATE\nnorth,marsh,1,2", "columns 3 and 4 are both headed 'rate'"),
        ("from;to;rate\nnorth;marsh;1.200", "row 2: '1.200' may be a decimal or a number of thousands"),
        ('from,to,rate\nnorth,marsh,"1,200"', "Write 1.2000 or 1200"),
    ],
)
def test_bad_edge_tables(read, edges, message):
    with pytest.raises(InputError, match=f"^edges.csv.*{re.escape(message)}"):
        read(NODES, edges)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (NODES + "marsh,0,0,1", "rows 3 and 5: the id 'marsh' is repeated"),
        ("id\n1\n1.0", "rows 2 and 3: the id '1' is repeated"),
        (NODES + ",0,0,1", "row 5: the id is empty"),
        (NODES + "Total,1.5,0,1205.2", "row 5: this is a row of totals"),
        ("north,1,2\nmarsh,3,4", "row 1: this row should name the columns"),
        ("name,K\nnorth,1", "there is no column 'id'"),
        ("id,a b,a-b\nnorth,1,2", "columns 2 and 3 are both named 'a_b'"),
        ("id r K\nnorth 1 2\nmarsh 2", "row 3 has 2 cells, but the header has 3"),
        ('id,note\nnorth,"wet\nmarsh,dry\nsouth,"cold"', "row 2: a quote is never closed"),
    ],
)
def test_bad_node_tables(read, nodes, message):
    with pytest.raises(InputError, match=f"^nodes.csv.*{re.escape(message)}"):
        read(nodes, EDGES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "a table of nodes, a table of edges, or both"),
        ({"edges": "North,a,1\nnorth,b,1"}, "rows 1 and 2: 'North' and 'north' may be one patch or two"),
        ({"edges": "0,0.5,1\n0.5,0,2\n1,2,0"}, "not a matrix"),
        ({"edges": "a,b", "kernel": "d"}, "distances need a node table"),
        ({"edges": EDGES, "kernel": "d"}, "the table gives rates, and so does the kernel"),
        ({"nodes": NODES, "cutoff": 1}, "cutoff: there is no kernel"),
        ({"nodes": NODES, "kernel": "d", "cutoff": -1}, "cutoff: it must be a positive distance"),
        ({"nodes": NODES, "kernel": "exp(-r)"}, "kernel: 'r' is not the distance d or a parameter"),
        ({"nodes": NODES, "kernel": "6 - d"}, "the rate is -2 at d = 8 (nodes.csv, rows 3 and 4)"),
        ({"nodes": NODES, "kernel": lambda d: [1, 2]}, "one number for each distance"),
        ({"nodes": "x,y\n1,1\n1,1", "kernel": "1/d"}, "the rate is inf at d = 0"),
        ({"nodes": NODES + "east,,1,1", "kernel": "d"}, "nodes.csv, row 5: x is empty"),
        ({"nodes": "lon,lat\n1,2", "kernel": "d"}, "needs the columns x and y, and the table has lon, lat"),
    ],
)
def test_bad_requests(read, arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(**arguments)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_table_is_read_soundly_or_refused(read):
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        tables = [list(NODES), list(EDGES)]
        damaged = tables[random.integers(2)]
        for _ in range(random.integers(1, 6)):
            at = random.integers(len(damaged) + 1)
            damaged[at : at + random.integers(8)] = random.choice(list(',;\t \n"#.-1e('))
        try:
            network = read(*map("".join, tables))
        except InputError as error:
            outcomes.add(str(error)[:9])
        else:
            assert (network.rates > 0).all() and (network.sources != network.targets).all()
            outcomes.add("read")
    assert outcomes == {"nodes.csv", "edges.csv", "read"}


@pytest.mark.parametrize("ids", [(0, 1, 2), (7, 3, 5), (10**14, 0, 12), (10**20, 10**20 + 1, 1)])
def test_numbered_patches_in_any_order(read, ids):
    a, b, c = map(str, ids)
    nodes, edges = f"id\n{a}\n{b}\n{c}\n", f"from,to\n{c},{a}\n{a},{b}\n"
    assert links(read(nodes, edges, directed=True)) == sorted([(c, a, 1), (a, b, 1)])
    for stranger in ("4", "1,2"):
        with pytest.raises(InputError, match=f"row 4: there is no patch '{stranger}'"):
            read(nodes, f'{edges}{a},"{stranger}"\n')


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_last_comment_changes_nothing(read):
    """It makes the reader go row by row, where a plain table is split all at once."""

    def outcome(*tables):
        try:
            network = read(*tables)
        except InputError as error:
            return str(error)
        return links(network), network.labels, [network.origin(k) for k in range(len(network))]

    random = np.random.default_rng(0)
    for _ in range(200):
        tables = [list(NODES), list(EDGES)]
        damaged = tables[random.integers(2)]
        at = random.integers(len(damaged) + 1)
        damaged[at : at + random.integers(4)] = random.choice([*", \n1", "\n,,\n", "\n,,,\n"])
        separator = random.choice(list(",;\t "))
        tables = ["".join(table).replace(",", separator) for table in tables]
        assert outcome(*tables) == outcome(*(f"{table}\n# end\n" for table in tables))
