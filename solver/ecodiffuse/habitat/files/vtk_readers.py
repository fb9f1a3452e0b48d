"""This module runs VTK's own readers, and makes a draft of the data set that they give.

These are the readers behind `pyvista.read`. They are called directly, because PyVista takes three times as
long to import.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft
from ecodiffuse.habitat.files.stream import decoded
from ecodiffuse.habitat.files.vectors import COMPONENTS
from ecodiffuse.habitat.files.vtk_cells import POLY_DATA, CellList, vtk_draft

if TYPE_CHECKING:
    from vtkmodules.vtkCommonCore import vtkAbstractArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkDataSet, vtkFieldData, vtkPolyData


def read_xml(path: Path, kind: str) -> vtkDataSet | None:
    from vtkmodules import vtkIOXML

    with _listening():
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
        reader.SetFileName(str(path))
        reader.Update()
    return reader.GetOutputDataObject(0)


def read_obj(text: bytes) -> vtkPolyData:
    from vtkmodules.vtkIOCore import vtkMemoryResourceStream
    from vtkmodules.vtkIOGeometry import vtkOBJReader

    reader, stream = vtkOBJReader(), vtkMemoryResourceStream()
    stream.SetBuffer(text, len(text))
    reader.SetStream(stream)
    with _listening():
        reader.Update()
    reader.GetOutput().GetCellData().Initialize()  # which holds VTK's own numbers for the groups
    return reader.GetOutput()


def draft_of(grid: vtkDataSet | None) -> Draft:
    if grid is None or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
        return Draft(np.empty((grid.GetNumberOfPoints() if grid else 0, 3)))
    if grid.IsA("vtkPolyData"):
        lists = grid.GetVerts(), grid.GetLines(), grid.GetPolys(), grid.GetStrips()
        cells = list(map(_cells, POLY_DATA.values(), lists))
    else:
        grid = grid if grid.IsA("vtkUnstructuredGrid") else _unstructured(grid)
        cells = [_cells(_cell_types(grid).astype(int), grid.GetCells())]
    points = _array(grid.GetPoints().GetData())
    return vtk_draft(points, cells, _data(grid.GetPointData()), _data(grid.GetCellData()))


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


def _array(array: vtkAbstractArray) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if array.IsA("vtkStringArray") or array.IsA("vtkBitArray"):
        return np.array([array.GetValue(k) for k in range(array.GetNumberOfValues())])
    return np.array(vtk_to_numpy(array))


def _cell_types(grid: vtkDataSet) -> Ints:
    try:
        return _array(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6
        return _array(grid.GetCellTypesArray())


def _unstructured(grid: vtkDataSet) -> vtkDataSet:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(grid)
    converter.Update()
    return converter.GetOutput()


def _cells(kinds: Ints | int, cells: vtkCellArray) -> CellList:
    offsets = _array(cells.GetOffsetsArray()).astype(int, copy=False)
    return CellList(kinds, offsets[:-1], np.diff(offsets), _array(cells.GetConnectivityArray()))


def _data(data: vtkFieldData) -> dict[str, np.ndarray]:
    """Copy the scalars and the vectors."""
    arrays = {
        a.GetName(): a for a in map(data.GetAbstractArray, range(data.GetNumberOfArrays())) if a.GetName()
    }
    return {
        name: _array(array) if width == 1 else _array(array).reshape(-1, width)
        for name, array in arrays.items()
        if (width := array.GetNumberOfComponents()) == 1 or (width in COMPONENTS and array.IsNumeric())
    }
