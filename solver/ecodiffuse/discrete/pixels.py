"""The coefficients of a model in the pixels of a raster, and the choice of pixels by a formula."""

from itertools import product
from typing import NoReturn

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients, join
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import RasterCoefficient, SampledRaster
from ecodiffuse.habitat.landscape import RasterHabitat
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.model.equation import Model
from ecodiffuse.timing import stage

_KEEP = "habitat.keep"
_PIXELS_AT_ONCE = 2**16
"""Few enough that a formula's temporary arrays stay in the processor's cache."""


@stage("reading the raster")
def kept_pixels(habitat: RasterHabitat, model: Model, comm: Communicator) -> PixelSet:
    """The pixels of the habitat that its formula `keep` chooses. One rank reads them for all."""
    pixels = None
    with comm.shared_errors():
        if comm.rank == 0:
            pixels = habitat._read(comm.size)
            if habitat.keep is not None:
                needed = Coefficients(model, {_KEEP: habitat.keep}).only(_KEEP)
                kept = in_pixels(needed, pixels, range(len(pixels)))[_KEEP] >= 0.5
                if not kept.any():
                    raise InputError(f"{_KEEP}: it holds in none of the {len(pixels):,} pixels. Loosen it.")
                pixels = pixels.subset(kept)
                habitat._require_memory(len(pixels), comm.size)
    shared = comm.allgather(pixels)[0]
    assert shared
    return shared


def in_pixels(coefficients: Coefficients, pixels: PixelSet, numbers: range) -> dict[str, Floats]:
    """The coefficients at the centres of these pixels, or their means if some raster is finer than they are.

    The mean of the mobility is the harmonic one, so that a barrier within a pixel still acts as one.
    """
    rasters: dict[str, SampledRaster] = {}
    for key, part in coefficients.parts.items():
        if isinstance(part, RasterCoefficient):
            with concerning(coefficients.key(key)):
                rasters[key] = part.sampler(pixels.frame, pixels.bounds)
    finest = min((raster.pixel_size for raster in rasters.values()), default=np.inf)
    divisions = max(1, round(pixels.pixel_size / finest))
    ticks = (np.arange(divisions) + 0.5) / divisions
    offsets = np.array(list(product(ticks, ticks)))

    chunks, step = [], max(1, _PIXELS_AT_ONCE // len(offsets))
    for start in range(0, len(numbers) or 1, step):
        places = pixels.places(numbers[start : start + step])[:, None] + offsets
        sites = Sites.at(pixels.in_habitat(places.reshape(-1, 2)).T, _no_data, rasters)
        values = coefficients.values(sites)
        chunks.append({name: _means(name, own.reshape(-1, len(offsets))) for name, own in values.items()})
    return join(chunks)


def _means(name: str, values: Floats) -> Floats:
    """Over each row."""
    if name == _KEEP:
        return (values != 0).mean(axis=1)
    if values.shape[1] == 1:
        return values[:, 0]
    with np.errstate(divide="ignore"):
        return 1 / (1 / values).mean(axis=1) if name == "mobility" else values.mean(axis=1)


def _no_data(_: str) -> NoReturn:
    raise InputError("a raster has no regions or fields, and takes no list. Give a formula or a raster.")
