"""The XML half of XDMF says which grids there are, and where their arrays lie."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, ParseError, parse

import numpy as np

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.hdf import StoredArray, opened
from ecodiffuse.habitat.files.stream import cut_short, numbers
from ecodiffuse.habitat.paths import local_file

if TYPE_CHECKING:
    import h5py

_DEEPEST = 20


@dataclass(frozen=True)
class XdmfGrid:
    name: str
    topology: Element
    geometry: Element
    attributes: list[Element]
    sets: list[Element]
    is_piece: bool


def setting(element: Element, *keys: str, default: str = "") -> str:
    """Return an attribute in lower case. Versions 2 and 3 of XDMF name some of them differently."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).strip().lower()


class Tree(ExitStack):
    """This is the XML of an XDMF file. Its HDF5 files stay open until the `with` block ends."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._open: dict[Path, h5py.File] = {}
        try:
            self.root = parse(path).getroot()
        except ParseError as error:
            raise InputError(f"the XML is cut short or damaged ({error}). Export the mesh again.") from None

    def heavy_files(self) -> list[Path]:
        items = (item for item in self.root.iter("DataItem") if setting(item, "Format") in ("hdf", "binary"))
        return [self._address(item)[0] for item in items if "Reference" not in item.attrib]

    def grids(self) -> list[XdmfGrid]:
        """List the grids that hold cells. Of a series in time, each field is taken at its last time."""
        grids = [grid for domain in self.root.iter("Domain") for grid in self._grids(domain, False, 0)]
        if not grids:
            raise InputError(
                "the mesh is empty: no Grid has a Topology and a Geometry. Write the mesh to the file."
            )
        return grids

    def _grids(self, parent: Element, is_piece: bool, depth: int) -> Iterator[XdmfGrid]:
        if depth > _DEEPEST:
            raise InputError(f"grids are nested more than {_DEEPEST} deep. Export the mesh again.")
        members = [child for child in self.children(parent) if child.tag == "Grid"]
        for element in members[-1:] if setting(parent, "CollectionType") == "temporal" else members:
            if setting(element, "GridType") in ("collection", "tree"):
                spatial = setting(element, "CollectionType") != "temporal"
                yield from self._grids(element, is_piece or spatial, depth + 1)
                continue
            children = self.children(element)
            topology, geometry, attributes, sets = (
                [child for child in children if child.tag == tag]
                for tag in ("Topology", "Geometry", "Attribute", "Set")
            )
            if topology and geometry:
                yield XdmfGrid(element.get("Name", ""), topology[0], geometry[0], attributes, sets, is_piece)

    def children(self, parent: Element) -> list[Element]:
        """List the children, with what they include or refer to in their place."""
        found = []
        for child in parent:
            if child.tag.endswith("}include"):
                if child.get("href"):
                    raise InputError(
                        f"it includes {child.get('href')}. Give that file, or write the mesh into this one."
                    )
                found += self._pointed(
                    child.get("xpointer", "").strip().removeprefix("xpointer(").removesuffix(")")
                )
            elif reference := child.get("Reference"):
                found += self._pointed((child.text or "").strip() if reference == "XML" else reference)
            else:
                found.append(child)
        return found

    def _pointed(self, pointer: str) -> list[Element]:
        """Follow a pointer in one of the few forms of XPath that writers use."""
        path, _, tags = pointer.partition("/*[self::")
        path = re.sub(r"(?<=\])\[1\]", "", path.removeprefix("/Xdmf"))  # the first match is taken anyway
        if (element := self.root.find("." + path)) is None:
            raise InputError(f"it refers to {pointer}, which is not there. Write the mesh before its data.")
        return [child for child in element if child.tag in re.findall(r"\w+", tags)] if tags else [element]

    def _address(self, item: Element) -> tuple[Path, str]:
        text = (item.text or "").strip()
        name, _, key = text.rpartition(":") if setting(item, "Format") == "hdf" else (text, "", "")
        file = self.path.parent / name
        # Where it is, if the two were moved together.
        beside = self.path.parent / re.split(r"[/\\]", name)[-1]
        return file if file.is_file() or not beside.is_file() else beside, key

    def arrays(self, parent: Element) -> list[StoredArray]:
        """List the arrays of a topology, geometry or attribute. Those in HDF5 are not yet read."""
        return [self._array(item) for item in self.children(parent) if item.tag == "DataItem"]

    def _array(self, item: Element) -> StoredArray:
        if (kind := setting(item, "ItemType", default="uniform")) != "uniform":
            raise InputError(f"a DataItem of type '{kind}' is not read. Save the mesh with plain arrays.")
        shape, form = (
            tuple(map(int, item.get("Dimensions", "").split())),
            setting(item, "Format", default="xml"),
        )
        number = setting(item, "NumberType", "DataType", default="float")
        if form == "xml":
            values = numbers((item.text or "").encode(), "a DataItem", float if number == "float" else int)
        else:
            file, key = self._address(item)
            with concerning(f"its arrays are in {file}"):
                local_file(file)
                values = self._dataset(file, key) if form == "hdf" else _raw(file, item, number, prod(shape))
        if shape and prod(shape) != prod(values.shape):
            raise cut_short(f"an array that should have the shape {shape}")
        return values if form == "hdf" else values.reshape(shape or -1)

    def _dataset(self, file: Path, key: str) -> h5py.Dataset:
        if file not in self._open:
            self._open[file] = self.enter_context(opened(file))
        if not hasattr(dataset := self._open[file].get(key), "shape"):
            raise InputError(f"there is no array {key} in it. Keep the two files of one export together.")
        return dataset


def _raw(file: Path, item: Element, number: str, count: int) -> np.ndarray:
    endian = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
    size = "1" if number.endswith("char") else setting(item, "Precision", default="4")
    kind = np.dtype(endian + {"f": "f", "u": "u"}.get(number[0], "i") + size)
    return np.fromfile(file, kind, min(count, file.stat().st_size), offset=int(item.get("Seek", 0)))
