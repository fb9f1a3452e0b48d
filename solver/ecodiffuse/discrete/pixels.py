"""The coefficients of a model in the pixels of a raster, and the choice of pixels by a formula."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from math import ceil
from typing import NoReturn

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients, join
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import RasterCoefficient, SampledRaster
from ecodiffuse.habitat.landscape import RasterHabitat
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.habitat.sites import Sites, sampled_at
from ecodiffuse.model.equation import Model
from ecodiffuse.timing import stage

_KEEP = "habitat.keep"
_SAME_SIZE = 1e-3
"""Pixels whose sizes differ by less than this fraction were only rounded differently."""
_EDGE = 1e-4
"""In pixels: how far inside a pixel's side a point lies that stands for the side."""
_FACES = np.array([[-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]])
"""From the centre of a pixel to the middles of its faces, in the order of `PixelSet.faces`."""
_POINTS_AT_ONCE = 2**16
"""Few enough that a formula's temporary arrays stay in the processor's cache."""


@stage("reading the raster")
def kept_pixels(habitat: RasterHabitat, model: Model, comm: Communicator) -> PixelSet:
    """The pixels of the habitat that its formula `keep` chooses. One rank reads them for all."""
    pixels = None
    with comm.shared_errors():
        if comm.rank == 0:
            pixels = habitat._read(comm.size)
            if habitat.keep is not None:
                kept = _chosen(_condition(model, habitat.keep), pixels, by_majority=habitat.lattice)
                if not kept.any():
                    raise InputError(f"{_KEEP}: it holds in none of the {len(pixels):,} pixels. Loosen it.")
                pixels = pixels.subset(kept)
                habitat._require_memory(len(pixels), comm.size)
    shared = comm.allgather(pixels)[0]
    assert shared
    return shared


def in_pixels(model: Model, keep: str | None, pixels: PixelSet, numbers: range) -> dict[str, Floats]:
    """The coefficients at the centres of these pixels, or their means if some raster is finer than they are.

    A mean is over the part of the pixel where `keep` holds. That of the mobility is the harmonic one, so that
    a barrier within a pixel still acts as one.
    """
    coefficients, condition = Coefficients(model), None if keep is None else _condition(model, keep)
    rasters = _rasters(coefficients, pixels)
    if condition and _divisions(pixels, rasters) > 1:
        rasters |= _rasters(condition, pixels)
    ticks, chunks = _centres(_divisions(pixels, rasters)), []
    for x in _points(pixels, numbers, ticks):
        if len(ticks) == 1:
            chunks.append(coefficients.values(Sites.at(x[..., 0], _no_data, rasters)))
            continue
        counted = _holds(condition, x, rasters) if condition else np.ones(x.shape[1:], dtype=bool)
        counted[~counted.any(axis=1)] = True
        values = coefficients.values(Sites.at(x[:, counted], _no_data, rasters))
        chunks.append(
            {
                name: _means(own, counted, harmonic=name in coefficients.mobilities)
                for name, own in values.items()
            }
        )
    return join(chunks)


def on_faces(model: Model, name: str, pixels: PixelSet, numbers: range, chosen: Mask) -> Floats:
    """A coefficient at the middles of the chosen (faces, pixels). Rasters are read just within the pixels."""
    coefficients, (faces, which) = Coefficients(model).only(name), np.nonzero(chosen)
    centres, offsets = pixels.places(numbers)[which] + 0.5, _FACES[faces]
    within = pixels.in_habitat(centres + (1 - 2 * _EDGE) * offsets)
    rasters = {key: partial(sampled_at, own, within) for key, own in _rasters(coefficients, pixels).items()}
    return coefficients.values(Sites.at(pixels.in_habitat(centres + offsets).T, _no_data, rasters))[name]


def _condition(model: Model, keep: str) -> Coefficients:
    return Coefficients(model, {_KEEP: keep}).only(_KEEP)


def _chosen(condition: Coefficients, pixels: PixelSet, *, by_majority: bool) -> Mask:
    """The pixels where it mostly holds. A mesh needs coefficients everywhere, so there it must always."""
    rasters = _rasters(condition, pixels)
    ticks = _centres(divisions := _divisions(pixels, rasters))
    if divisions > 1 and not by_majority:
        ticks = np.r_[_EDGE, ticks, 1 - _EDGE]
    shares = [_holds(condition, x, rasters).mean(axis=1) for x in _points(pixels, range(len(pixels)), ticks)]
    return np.concatenate(shares) >= (0.5 if by_majority else 1)


def _holds(condition: Coefficients, x: Floats, rasters: Mapping[str, SampledRaster]) -> Mask:
    return condition.values(Sites.at(x.reshape(2, -1), _no_data, rasters))[_KEEP].reshape(x.shape[1:]) != 0


def _rasters(coefficients: Coefficients, pixels: PixelSet) -> dict[str, SampledRaster]:
    rasters = {}
    for key, part in coefficients.parts.items():
        if isinstance(part, RasterCoefficient):
            with concerning(coefficients.key(key)):
                rasters[key] = part.sampler(pixels.frame, pixels.bounds)
    return rasters


def _divisions(pixels: PixelSet, rasters: Mapping[str, SampledRaster]) -> int:
    """Of a pixel's side: so many that no row or column of any raster falls between the points."""
    finest = min((raster.pixel_size for raster in rasters.values()), default=np.inf)
    return max(1, ceil(pixels.pixel_size / finest * (1 - _SAME_SIZE)))


def _centres(divisions: int) -> Floats:
    return (np.arange(divisions) + 0.5) / divisions


def _points(pixels: PixelSet, numbers: range, ticks: Floats) -> Iterator[Floats]:
    """A grid in each of these pixels, in chunks of the shape (x and y, pixels, points)."""
    offsets = np.array(list(product(ticks, ticks)))
    step = max(1, _POINTS_AT_ONCE // len(offsets))
    for start in range(0, len(numbers) or 1, step):
        places = pixels.places(numbers[start : start + step])[:, None] + offsets
        yield pixels.in_habitat(places.reshape(-1, 2)).T.reshape(2, *places.shape[:2])


def _means(values: Floats, counted: Mask, *, harmonic: bool) -> Floats:
    """Over the points that count in each pixel, at which the values are given."""
    if harmonic:
        with np.errstate(divide="ignore"):
            return 1 / _means(1 / values, counted, harmonic=False)
    return np.bincount(np.nonzero(counted)[0], values, len(counted)) / counted.sum(axis=1)


def _no_data(_: str) -> NoReturn:
    raise InputError("a raster has no regions or fields, and takes no list. Give a formula or a raster.")
