"""The coefficients of a model in the pixels of a raster, and the choice of pixels by a formula."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from math import ceil

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients, join
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import RasterCoefficient, SampledRaster
from ecodiffuse.habitat.design import Design
from ecodiffuse.habitat.landscape import RasterHabitat
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.habitat.sites import Sites, sampled_at
from ecodiffuse.model.derivatives import derivative_of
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


def in_pixels(
    coefficients: Coefficients, keep: str | None, pixels: PixelSet, numbers: range
) -> dict[str, Floats]:
    """The coefficients at the centres of these pixels, or their means if some raster is finer than they are.

    A mean is over the part of the pixel where `keep` holds. That of the mobility is the harmonic one, so that
    a barrier within a pixel still acts as one.
    """
    condition = None if keep is None else _condition(replace(coefficients.model, varied=None), keep)
    rasters = _rasters(coefficients, pixels)
    if condition and _divisions(pixels, rasters) > 1:
        rasters |= _rasters(condition, pixels)
    ticks, chunks = _centres(_divisions(pixels, rasters)), []
    for x in _points(pixels, numbers, ticks):
        if len(ticks) == 1:
            chunks.append(_values(coefficients, x[..., 0], rasters))
            continue
        counted = _holds(condition, x, rasters) if condition else np.ones(x.shape[1:], dtype=bool)
        counted[~counted.any(axis=1)] = True
        values = _values(coefficients, x[:, counted], rasters)
        means = {name: _means(own, counted) for name, own in values.items()}
        for name in coefficients.mobilities & values.keys():
            with np.errstate(divide="ignore", invalid="ignore"):
                means[name] = 1 / _means(1 / values[name], counted)
                if (key := derivative_of(name)) in values:
                    slope = means[name] ** 2 * _means(values[key] / values[name] ** 2, counted)
                    means[key] = np.where(means[name] > 0, slope, 0.0)
        chunks.append(means)
    return join(chunks)


def on_faces(model: Model, name: str, pixels: PixelSet, numbers: range, chosen: Mask) -> dict[str, Floats]:
    """A coefficient and those that it needs, at the middles of the chosen (faces, pixels).

    Rasters are read just within the pixels.
    """
    coefficients, (faces, which) = Coefficients(model).only(name), np.nonzero(chosen)
    centres, offsets = pixels.places(numbers)[which] + 0.5, _FACES[faces]
    within = pixels.in_habitat(centres + (1 - 2 * _EDGE) * offsets)
    rasters = {key: partial(sampled_at, own, within) for key, own in _rasters(coefficients, pixels).items()}
    return _values(coefficients, pixels.in_habitat(centres + offsets).T, rasters)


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
    return _values(condition, x.reshape(2, -1), rasters)[_KEEP].reshape(x.shape[1:]) != 0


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


def _means(values: Floats, counted: Mask) -> Floats:
    """Over the points that count in each pixel, at which the values are given."""
    return np.bincount(np.nonzero(counted)[0], values, len(counted)) / counted.sum(axis=1)


def _values(
    coefficients: Coefficients, x: Floats, rasters: Mapping[str, Callable[[Floats], Floats]]
) -> dict[str, Floats]:
    def attached(key: str) -> Floats:
        if isinstance(part := coefficients.parts[key], Design):
            return part._nearest(x.T)[0].astype(float)
        raise InputError("a raster has no regions or fields, and takes no list. Give a formula or a raster.")

    return coefficients.values(Sites.at(x, attached, rasters))
