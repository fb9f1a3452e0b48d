"""What every kind of [habitat] table shares."""

from collections.abc import Callable, Mapping
from pathlib import Path

from pydantic import Field

from ecodiffuse.api.problem import VaryingNetwork
from ecodiffuse.api.types import Habitat
from ecodiffuse.case.schema import CaseTable, Entry

type Locate = Callable[[str], Path]
"""Finds a file that the case names, and notes that the case reads it."""


class HabitatTable(CaseTable):
    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat | VaryingNetwork:
        raise NotImplementedError


class ContinuousTable(HabitatTable):
    refine: int = Field(0, ge=0)


class GeographicTable(ContinuousTable):
    crs: str | None = None
    unit: str | None = None
