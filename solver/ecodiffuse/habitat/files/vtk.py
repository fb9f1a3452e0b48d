"""VTK's legacy and XML formats, through VTK's own readers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.draft import Draft, groups, named_regions, regions_in
from ecodiffuse.habitat.files.stream import cut_short, decoded
from ecodiffuse.habitat.files.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, vtk_blocks
from ecodiffuse.habitat.landscape.access import local_file

_XML_KINDS = r"P?(UnstructuredGrid|PolyData|StructuredGrid|RectilinearGrid|ImageData)"
_COUNTS = rb"\n(POINTS|CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS|CELL_TYPES|[XYZ]_COORDINATES) +(-?\d+)(?: +(-?\d+))?"
_HIDDEN_CELL = 32
_BYTES_PER_CELL = 300


def companions(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(4096)
        if not re.search(rb"<VTKFile[^>]*type=.P(?!olyData)", start):
            return []
        names = re.findall(rb"<Piece[^>]*Source=[\"']([^\"']*)", start + file.read())
    return [path.parent / decoded(name) for name in names]


def read(path: Path) -> Draft:
    data = path.read_bytes()
    for piece in companions(path):
        with concerning(f"its piece {piece}"):
            _check_xml(local_file(piece).read_bytes())
    with _listening():
        reader = _xml_reader(data) if b"<VTKFile" in data[:4096] else _legacy_reader(data)
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutputDataObject(0)
        if grid is None or not grid.IsA("vtkDataSet") or not grid.GetNumberOfPoints():
            return Draft(np.empty((0, 3)))
        draft = _draft(grid)
    draft.loose = data.count(b"<Piece ") > 1  # each piece has its own copy of the points on its border
    return draft


@contextmanager
def _listening() -> Iterator[None]:
    """VTK prints its complaints and carries on with what it has. Here they are heard, and end the reading."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, verbosity, heard = (
        vtkOutputWindow.GetInstance(),
        vtkLogger.GetCurrentVerbosityCutoff(),
        vtkStringOutputWindow(),
    )
    vtkOutputWindow.SetInstance(heard)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
        text = heard.GetOutput()
        text = decoded(text) if isinstance(text, bytes) else text
        for complaint in re.findall(r"line \d+\n(?:\w+ \(0?x?\w+\): )?(.*)", text):
            if "version" not in complaint:
                raise InputError(
                    f"the file is cut short or damaged. VTK says: {complaint[:200].strip()}"
                ) from None


def _require_room(cells: float) -> None:
    machine.require_memory(
        _BYTES_PER_CELL * cells, f"the {cells:.3g} points or cells it declares", "Check the file."
    )


def _check_xml(data: bytes) -> None:
    if b"</VTKFile>" not in data[-4096:]:
        raise cut_short("its XML")
    for count in re.findall(rb"NumberOf\w+=[\"'] *(\d+)", data):
        _require_room(int(count))
    for extent in re.findall(rb"Extent=[\"']([-\d ]+)", data):
        ends = list(map(int, extent.split()))
        _require_room(prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)))


def _xml_reader(data: bytes) -> Any:
    from vtkmodules import vtkIOXML

    _check_xml(data)
    found = re.search(rb"<VTKFile[^>]*\stype=[\"'](\w+)", data)
    if not re.fullmatch(_XML_KINDS, kind := decoded(found[1]) if found else ""):
        raise InputError(
            f"this is a VTK file of type '{kind}', not one mesh. Give one of the files that it lists."
        )
    return getattr(vtkIOXML, f"vtkXML{kind}Reader")()


def _legacy_reader(data: bytes) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    counts = re.findall(_COUNTS, data)
    for section, *numbers in counts:
        if not all(0 <= int(number) <= len(data) for number in numbers if number):
            raise cut_short(section.decode())
    if {b"CELLS", b"CELL_TYPES"} & (
        sections := {count[0] for count in counts}
    ) and b"CELL_TYPES" not in sections:
        raise cut_short("CELLS")
    if dimensions := re.search(rb"\nDIMENSIONS +(\d+) +(\d+) +(\d+)", data[:4096]):
        _require_room(prod(map(int, dimensions.groups())))
    reader = vtkDataSetReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def _array(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))


def _draft(grid: Any) -> Draft:
    if grid.IsA("vtkPolyData"):
        lists = {
            POLY_VERTEX: grid.GetVerts(),
            POLY_LINE: grid.GetLines(),
            POLYGON: grid.GetPolys(),
            STRIP: grid.GetStrips(),
        }
        cells = [(np.full(array.GetNumberOfCells(), kind), array) for kind, array in lists.items()]
    else:
        grid = grid if grid.IsA("vtkUnstructuredGrid") else _unstructured(grid)
        cells = [(_cell_types(grid), grid.GetCells())] if grid.GetNumberOfCells() else []
    draft = Draft(_array(grid.GetPoints().GetData()).astype(float))
    ghosts = grid.GetCellData().GetArray("vtkGhostType")
    shown = np.ones(grid.GetNumberOfCells(), bool) if ghosts is None else _array(ghosts) & _HIDDEN_CELL == 0
    for kinds, array in cells:
        offsets, nodes = _array(array.GetOffsetsArray()).astype(int), _array(array.GetConnectivityArray())
        for key, rows in groups(np.diff(offsets) * 256 + kinds).items():
            rows = rows[shown[draft.count + rows]]
            table = nodes[offsets[rows, None] + np.arange(key // 256)]
            draft.blocks += (
                vtk_blocks(key % 256, draft.points, table, draft.count + rows) if len(rows) else []
            )
        draft.count += len(kinds)
    draft.point_data, draft.cell_data = _scalars(grid.GetPointData()), _scalars(grid.GetCellData())
    draft.regions = regions_in(draft.cell_data) + named_regions(_labels(grid.GetCellData()))
    return draft


def _cell_types(grid: Any) -> Ints:
    try:
        return _array(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6
        return _array(grid.GetCellTypesArray())


def _unstructured(grid: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(grid)
    converter.Update()
    return converter.GetOutput()


def _scalars(data: Any) -> dict[str, np.ndarray]:
    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {
        array.GetName(): _array(array)
        for array in arrays
        if array.GetNumberOfComponents() == 1 and not (array.GetName() or "vtk").startswith("vtk")
    }


def _labels(data: Any) -> Iterator[tuple[str, Ints]]:
    """An array of text names the region of each cell."""
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        if array.IsA("vtkStringArray"):
            names, which = np.unique(
                list(map(array.GetValue, range(array.GetNumberOfValues()))), return_inverse=True
            )
            yield from ((str(names[k]), rows) for k, rows in groups(which).items() if names[k])
