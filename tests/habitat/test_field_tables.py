"""Tables of patches as ecologists hold them: own numbers, gaps, workbooks, degrees, maps and distances."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.case.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore:.*no two patches are linked")

NUMBERED = "Patch,x,y,AREA\n2,0,0,5\n5,3,0,1\n9,3,4,2\n"
SIDES = np.array([[0, 3, 5], [3, 0, 4], [5, 4, 0]])
EQUATORIAL_RADIUS, QUARTER_MERIDIAN = 6378.137, 10001.965729  # of WGS 84, in km


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(**keys):
    """A table that is given as its text is written to a file first."""
    for key in ("nodes", "edges", "distances"):
        if "\n" in keys.get(key, ""):
            Path(f"{key}.csv").write_text(keys[key])
            keys[key] = f"{key}.csv"
    return ed.read_network(**keys)


def rates(network):
    matrix = np.zeros((len(network),) * 2)
    np.add.at(matrix, (network.sources, network.targets), network.rates)
    return matrix


def capacity(network, K, r=1, **options):
    return ed.sweep(network, ed.PearlVerhulst(r=r, K=K), D=1, **options).capacity


@pytest.mark.parametrize("heading", ["Patch", "SITE", "node_id", "Patch ID", "patchID", "site.id"])
def test_patches_keep_their_own_numbers(heading):
    network = read(nodes=NUMBERED.replace("Patch", heading), edges="from,to\n9,2\n", directed=True)
    assert network.ids == ["2", "5", "9"]
    assert rates(network)[2, 0] == rates(network).sum() == 1


def test_the_id_is_still_a_column():
    assert capacity(read(nodes=NUMBERED), "Patch") == 16


@pytest.mark.parametrize(
    ("nodes", "keys", "ids"),
    [
        ("site,K\na,1\na,2\n", {}, ["1", "2"]),
        ("site,patch,K\na,7,1\na,3,2\n", {}, ["7", "3"]),
        ("id,Pond name,K\n1,a,1\n2,b,2\n", {"id": "pond name"}, ["a", "b"]),
        ("Site,Bodie,\nPatch,K,r\n4,1,1\n6,2,1\n", {}, ["4", "6"]),
        ("name,kind,K\na,site,1\nb,site,2\n", {}, ["1", "2"]),
        ("Patch,2019,2020\n4,1,1\n6,2,1\n", {}, ["4", "6"]),
        ("Patch,K\n4,1\nNA,NA\nNA,2\n6,2\n", {"drop_incomplete": True}, ["4", "6"]),
    ],
)
def test_which_column_is_the_id(nodes, keys, ids):
    assert read(nodes=nodes, **keys).ids == ids


@pytest.mark.parametrize(
    ("K", "total"),
    [("area", 8), ("Area + X", 14), (ed.Field("area"), 8), (ed.Regions({5: 10}, 1, field="area"), 12)],
)
def test_the_case_of_a_heading_does_not_matter(K, total):
    assert capacity(read(nodes=NUMBERED), K) == total


def test_a_name_that_resolves_keeps_its_meaning():
    network = read(nodes="k,I,Size,SIZE\n3,10,1,2\n4,20,1,2\n")
    assert [capacity(network, K) for K in ("K", "i", "SIZE")] == [7, 3, 4]
    assert capacity(network, "size", parameters={"size": 6}) == 12
    with pytest.raises(ed.InputError, match="'size' is not known"):
        capacity(network, "size")
    # K is the capacity r/alpha = 2, which gives every patch the same preference.
    chain = read(nodes="id,k\n1,3\n2,4\n", edges="1,2\n")
    assert ed.sweep(chain, ed.Verhulst(r=2, alpha=1), D=1, preference="K").total == approx([4])
    assert ed.sweep(chain, ed.Verhulst(r=2, alpha="r/K"), D=1).capacity == approx(7)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


PONDS = [["Ponds, 2020"], [], [None, "Patch", "area"], [None, 2, 1.234], [None, 5, "0,5"], [None, 9, 2]]


@pytest.mark.parametrize("sheet", [None, "ponds", 3])
def test_nodes_and_edges_from_one_workbook(sheet):
    book = workbook(Notes=[["Counted in May"]], Links=[["from", "to", "rate"], [9, 2, 0.25]], Ponds=PONDS)
    network = read(nodes=book, edges=book, sheet=sheet, directed=True)
    assert (network.ids, list(network.columns["area"])) == (["2", "5", "9"], [1.234, 0.5, 2])
    assert rates(network)[2, 0] == 0.25
    assert network.origin(0) == "book.xlsx, sheet 'Ponds', row 4"


def test_distances_from_a_workbook():
    book = workbook(Ponds=PONDS, Costs=[[None, 2, 5, 9], [2, 0], [5, 3, 0], [9, 5, 4, 0]])
    assert rates(read(nodes=book, distances=book, kernel="d")) == approx(SIDES)


def test_the_choice_of_a_sheet_is_never_silent():
    book = workbook(May=PONDS, June=PONDS)
    with pytest.warns(UserWarning, match="sheet 'May', not June. Set sheet"):
        read(nodes=book)
    with pytest.raises(ed.InputError, match=r"no sheet 'Juni'. Did you mean 'June'"):
        read(nodes=book, sheet="Juni")
    Path(book).write_bytes(Path(book).read_bytes()[:300])
    with pytest.raises(ed.InputError, match=r"book.xlsx: the workbook cannot be read"):
        read(nodes=book)


@pytest.mark.parametrize("header", ["lon,lat", "Longitude,Latitude", "x,y"])
def test_degrees_across_the_antimeridian(header):
    keys = {
        "nodes": f"{header}\n179.5,0\n-179.5,0\n-178,0\n",
        "crs": "EPSG:4326",
        "unit": "km",
        "kernel": "d",
    }
    network, degree = read(**keys), np.radians(EQUATORIAL_RADIUS)
    assert rates(network)[0] == approx([0, degree, 2.5 * degree], rel=1e-12)
    assert np.diff(network.columns["x"]) == approx([degree, 1.5 * degree], rel=1e-3)
    assert network.frame.unit == "km"
    assert rates(read(**keys, cutoff=2.4999 * degree))[0] == approx([0, degree, 0])


def test_degrees_over_the_whole_globe():
    nodes = "lon,lat\n0,0\n120,0\n-120,0\n0,90\n0,-90\n"
    network = read(nodes=nodes, crs="EPSG:4326", unit="km", kernel="d")
    third = 2 * np.pi * EQUATORIAL_RADIUS / 3
    assert rates(network)[0] == approx([0, third, third, QUARTER_MERIDIAN, QUARTER_MERIDIAN], rel=1e-9)


@pytest.mark.parametrize("places", [[(10, 50), (100, 40)], [(10, 50), (100, -40), (-100, 5), (-170, -60)]])
def test_a_raster_is_sampled_where_the_patches_are(places):
    header = "ncols 4\nnrows 2\nxllcorner -180\nyllcorner -90\ncellsize 90\n"
    Path("world.asc").write_text(header + "1 2 4 8\n16 32 64 128\n")
    network = read(nodes="lon,lat\n" + "".join(f"{x},{y}\n" for x, y in places), crs="EPSG:4326", unit="km")
    expected = sum(2 ** ((x + 180) // 90 + 4 * (y < 0)) for x, y in places)
    assert capacity(network, ed.Raster("world.asc")) == expected


def write_map(name, shapes, crs, layer=None, **columns):
    values = [np.array(column) for column in columns.values()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        name, shapely.to_wkb(shapes), values, list(columns), layer=layer, crs=crs, geometry_type=kind
    )


@pytest.mark.parametrize("name", ["woods.shp", "woods.gpkg", "woods.geojson"])
def test_polygons_give_centroids_and_areas(name):
    woods = [shapely.box(500_000, 0, 502_000, 1000), shapely.box(503_500, 4000, 504_500, 5000)]
    write_map(name, woods, "EPSG:32633", site=["oak", "ash"], quality=[0.5, 3])
    network = read(nodes=name, unit="km", kernel="d")
    assert (network.ids, rates(network)[0, 1]) == (["oak", "ash"], approx(5))
    assert capacity(network, "area * quality") == approx(4)


def test_a_polygon_in_degrees_has_its_true_area():
    split = shapely.MultiPolygon(
        [shapely.box(179.99, -0.01, 180, 0.01), shapely.box(-180, -0.01, -179.99, 0.01)]
    )
    holed = shapely.box(178.99, -0.01, 179.01, 0.01) - shapely.box(178.995, -0.005, 179.005, 0.005)
    features = [
        {"type": "Feature", "properties": {}, "geometry": s.__geo_interface__} for s in (split, holed)
    ]
    Path("isles.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    network = read(nodes="isles.geojson", unit="km", kernel="d")
    square = (np.radians(0.02) * 6356.752314) ** 2  # at the equator the two radii of curvature multiply to b²
    assert network.columns["area"] == approx([square, 0.75 * square], rel=1e-6)
    assert rates(network)[0, 1] == approx(np.radians(EQUATORIAL_RADIUS))


def test_layers_and_an_area_of_the_files_own():
    write_map("all.gpkg", [shapely.Point(0, 0), shapely.Point(1, 0)], "EPSG:4326", "nests", eggs=[2, 3])
    write_map("all.gpkg", [shapely.box(0, 0, 1, 1)], "EPSG:4326", "woods", AREA=[7.0])
    with pytest.raises(ed.InputError, match=r"Set layer to one of: (nests, woods|woods, nests)"):
        read(nodes="all.gpkg")
    assert capacity(read(nodes="all.gpkg", layer="nests"), "eggs") == 5
    assert capacity(read(nodes="all.gpkg", layer="woods"), "area") == 7


def case(K="area", **habitat):
    tables = {"habitat": habitat, "growth": {"law": "logistic", "r": 1, "K": K}, "dispersal": {"D": 1}}
    return Reading(tables, Path())


def test_a_case_notes_the_files_beside_a_shapefile():
    write_map("woods.shp", [shapely.box(0, 0, 1, 1)], "EPSG:4326", age=[1])
    assert {".shp", ".dbf", ".prj"} <= {file.suffix for file in case(nodes="woods.shp").files}


SQUARES = {
    "bare": "0,3,5\n3,0,4\n5,4,0\n",
    "bare, with an empty diagonal": "NA,3,5\n3,NA,4\n5,4,NA\n",
    "write.csv": '"","2","5","9"\n"2",0,3,5\n"5",3,0,4\n"9",5,4,0\n',
    "write.csv2": '"";"X2";"X5";"X9"\n"2";0;3,0;5\n"5";3;0;4\n"9";5;4;0\n',
    "write.table": '"2" "5" "9"\n"2" 0 3 5\n"5" 3 0 4\n"9" 5 4 0\n',
    "only a header": "X9,X2,X5\n0,5,4\n5,0,3\n4,3,0\n",
    "only row names": "9,0,5,4\n2,5,0,3\n5,4,3,0\n",
    "R's own labels": '"","V1","V2","V3"\n"1",0,3,5\n"2",3,0,4\n"3",5,4,0\n',
    "pandas's own labels": ",0,1,2\n0,0,3,5\n1,3,0,4\n2,5,4,0\n",
    "numbered rows": ",X9,X2,X5\n1,0,5,4\n2,5,0,3\n3,4,3,0\n",
    "two other orders": "id,5,9,2\n9,4,0,5\n2,3,5,0\n5,0,4,3\n",
    "a zero in the corner": "0 2 5 9\n2 0 3 5\n5 3 0 4\n9 5 4 0\n",
    "a title and a margin": "Least-cost distances\n\n,,2,5,9\n,2,0,3,5\n,5,3,0,4\n,9,5,4,0\n",
    "lower triangle": ",2,5,9\n2,,,\n5,3,,\n9,5,4,\n",
    "upper triangle": ",2,5,9\n2,0,3,5\n5,NA,0,4\n9,NA,NA,0\n",
    "padded triangle": "0,0,0\n3,0,0\n5,4,0\n",
    "ragged triangle": "0\n3 0\n5 4 0\n",
    "no diagonal": "3\n5,4\n",
    "upper, no diagonal": ",3,5\n,,4\n,,\n",
    "R's dist": ",2,5\n5,3,\n9,5,4\n",
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", SQUARES)
def test_square_tables_as_programs_write_them(kind, directed):
    assert rates(read(nodes=NUMBERED, distances=SQUARES[kind], kernel="d", directed=directed)) == approx(
        SIDES
    )


def test_distances_alone_with_no_link_and_one_way():
    table = ",Big.pond,fen\nBig pond,0,2\nfen,Inf,0\n"
    network = read(distances=table, kernel="1 + d", directed=True)
    assert (network.ids, rates(network).tolist()) == (["Big pond", "fen"], [[0, 3], [0, 0]])


def test_edges_choose_among_the_distances():
    network = read(nodes=NUMBERED, edges="2,9\n", distances=SQUARES["bare"], kernel="d")
    assert rates(network)[0, 2] == rates(network).sum() / 2 == 5


@pytest.mark.parametrize(
    "kernel", ["to_area * d / from_AREA**2", lambda d, to_area, from_area: to_area * d / from_area**2]
)
@pytest.mark.parametrize("keys", [{}, {"distances": SQUARES["bare"]}])
def test_a_kernel_in_the_columns_of_both_ends(kernel, keys):
    area = np.array([5, 1, 2])
    assert rates(read(nodes=NUMBERED, kernel=kernel, directed=True, **keys)) == approx(
        area * SIDES / area[:, None] ** 2
    )


def test_a_parameter_is_not_taken_for_a_column():
    assert rates(read(nodes=NUMBERED, kernel="to_area * d", parameters={"to_area": 2})) == approx(2 * SIDES)


GAPPED = (
    "Patch,x,y,area,depth,cover\n2,0,0,5,NA,wood\n3,NA,1,1,1,fen\n4,1,1,,1,NA\n5,3,0,1,1,fen\n9,3,4,2,,fen\n"
)


def test_one_message_counts_the_gaps_of_the_links_and_the_model():
    Path("nodes.csv").write_text(GAPPED)
    with (
        pytest.raises(
            ed.InputError, match=r"row 3: x is empty.* 2 of the 5 rows .* x or area.*drop_incomplete"
        ),
        case(nodes="nodes.csv", kernel="d").problem.discretised({}),
    ):
        pass
    with case(nodes="nodes.csv", kernel="d", drop_incomplete=True).problem.discretised({}) as discrete:
        assert discrete.view.ids == ["2", "5", "9"]
        assert rates(discrete.network) == approx(SIDES)
        assert discrete.notes == (
            "drop_incomplete left out 2 of the 5 patches, for lack of a value for x or area.",
        )


@pytest.mark.parametrize(
    ("K", "total"),
    [
        (1, 5),
        ("area", 9),
        ("i + 0*depth", 9),
        (ed.Field("DEPTH"), 3),
        (ed.Regions({"wood": 10}, 1, field="cover"), 13),
        (ed.Regions({"NA": 10}, 1, field="cover"), 14),
    ],
)
def test_only_the_columns_in_use_drop_rows(K, total):
    assert capacity(read(nodes=GAPPED, edges="2,3\n3,4\n", drop_incomplete=True), K) == total


def test_a_list_has_a_value_for_every_row():
    assert capacity(read(nodes=GAPPED, drop_incomplete=True), [1, 2, 4, 8, 16], r="area") == 27


def test_a_gap_in_a_branch_that_is_not_taken_is_no_fault():
    network = read(nodes=GAPPED)
    assert capacity(network, "where(Patch == 4, 10, area)") == 19
    with pytest.raises(ed.InputError, match="must be positive"):
        capacity(network, "where(Patch == 4, 10, -area)")


def test_links_without_a_value_can_be_dropped():
    listed = read(edges="from,to,rate\na,b,1\nb,c,2\na,c,NA\n", drop_incomplete=True)
    tabulated = read(distances="0,1,NA\n1,0,2\nNA,2,0\n", kernel="d", drop_incomplete=True)
    assert rates(listed).tolist() == rates(tabulated).tolist() == [[0, 1, 0], [1, 0, 2], [0, 2, 0]]
    assert len(listed.notes) == len(tabulated.notes) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"id": "pach"}, "id names the column 'pach', which it does not have. Did you mean 'Patch'?"),
        ({"sheet": 1}, "sheet: none of the tables is a workbook"),
        ({"layer": "a"}, "layer: nodes.csv is not a GIS file"),
        ({"crs": "nowhere"}, "crs: 'nowhere' is not a known coordinate system"),
        ({"crs": "EPSG:4326", "unit": "mile"}, "unit: 'mile' is not a unit"),
        ({"nodes": "lon,lat\n1,2\n3,4\n"}, 'set crs = "EPSG:4326"'),
        ({"nodes": "lon,lat\n1,2\n3,140\n", "crs": "EPSG:4326"}, "row 3: (3, 140) is not a place on Earth"),
        ({"nodes": "x,y\n1,2\n3 km,4\n", "drop_incomplete": True}, "row 3: x '3 km' is not a finite number"),
        ({"kernel": "to_area"}, "Set directed = true"),
        ({"kernel": "to_aera", "directed": True}, "Did you mean 'to_AREA'?"),
        ({"kernel": "area"}, "write from_area or to_area"),
        ({"distances": "0,1\n1,0\n"}, "distances for 2 patches, but nodes.csv has 3"),
        (
            {"distances": "0,3,5\n3,0,4\n6,4,0\n"},
            "from '2' to '9' is 5, but the distance back is 6. Set directed",
        ),
        ({"distances": "0,3,-1\n3,0,4\n-1,4,0\n"}, "the distance '-1' is negative"),
        ({"distances": "0,3,NA\n3,0,4\nNA,4,0\n"}, "Write Inf for no link"),
        ({"distances": SQUARES["write.csv"].replace("9", "8")}, "there is no patch '8' in nodes.csv"),
        ({"distances": "id,2,5\n2,0,3\n5,3,0\n"}, "row 4: the distance in distances.csv is empty"),
        ({"distances": SQUARES["bare"], "kernel": None}, "distances: there is no kernel"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ed.InputError, match=re.escape(message)):
        read(**{"nodes": NUMBERED, "kernel": "d"} | keys)
