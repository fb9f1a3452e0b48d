"""VTK's XML formats, through VTK's own readers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.draft import Draft
from ecodiffuse.habitat.files.stream import cut_short, decoded
from ecodiffuse.habitat.files.vtk_cells import POLY_DATA, Cells, require_room, vtk_draft
from ecodiffuse.habitat.paths import local_file

_XML_KINDS = r"P?(UnstructuredGrid|PolyData|StructuredGrid|RectilinearGrid|ImageData)"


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
            _check(local_file(piece).read_bytes())
    with _listening():
        reader = _reader(data)
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutputDataObject(0)
    if grid is None or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
        return Draft(np.empty((grid.GetNumberOfPoints() if grid else 0, 3)))
    if grid.IsA("vtkPolyData"):
        lists = grid.GetVerts(), grid.GetLines(), grid.GetPolys(), grid.GetStrips()
        cells = list(map(_cells, POLY_DATA.values(), lists))
    else:
        grid = grid if grid.IsA("vtkUnstructuredGrid") else _unstructured(grid)
        cells = [_cells(_cell_types(grid).astype(int), grid.GetCells())]
    points = _array(grid.GetPoints().GetData())
    draft = vtk_draft(points, cells, _scalars(grid.GetPointData()), _scalars(grid.GetCellData()))
    draft.loose = data.count(b"<Piece ") > 1  # each piece has its own copy of the points on its border
    return draft


@contextmanager
def _listening() -> Iterator[None]:
    """VTK prints its complaints and carries on with what it has. Here they are heard, and end the reading."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    heard = vtkStringOutputWindow()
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


def _check(data: bytes) -> None:
    if b"</VTKFile>" not in data[-4096:]:
        raise cut_short("its XML")
    for count in re.findall(rb"NumberOf\w+=[\"'] *(\d+)", data):
        require_room(int(count))
    for extent in re.findall(rb"Extent=[\"']([-\d ]+)", data):
        ends = list(map(int, extent.split()))
        require_room(prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)))


def _reader(data: bytes) -> Any:
    from vtkmodules import vtkIOXML

    _check(data)
    found = re.search(rb"<VTKFile[^>]*\stype=[\"'](\w+)", data)
    if not re.fullmatch(_XML_KINDS, kind := decoded(found[1]) if found else ""):
        raise InputError(
            f"this is a VTK file of type '{kind}', not one mesh. Give one of the files that it lists."
        )
    return getattr(vtkIOXML, f"vtkXML{kind}Reader")()


def _array(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if array.IsA("vtkStringArray") or array.IsA("vtkBitArray"):
        return np.array([array.GetValue(k) for k in range(array.GetNumberOfValues())])
    return np.array(vtk_to_numpy(array))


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


def _cells(kinds: Ints | int, cells: Any) -> Cells:
    offsets = _array(cells.GetOffsetsArray()).astype(int)
    return Cells(kinds, offsets[:-1], np.diff(offsets), _array(cells.GetConnectivityArray()))


def _scalars(data: Any) -> dict[str, np.ndarray]:
    arrays = map(data.GetAbstractArray, range(data.GetNumberOfArrays()))
    return {a.GetName(): _array(a) for a in arrays if a.GetName() and a.GetNumberOfComponents() == 1}
