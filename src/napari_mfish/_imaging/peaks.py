"""Peaks that stand out in several bits at once, and the paper's measures of them."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Floats
from napari_mfish._imaging.pixels import gaussian_taps, vertex
from napari_mfish._imaging.tiles import Tile, background_variance

_AROUND = ((-1, -1), (-1, 0), (-1, 1), (0, -1), (1, 1), (1, 0), (1, -1), (0, 1))  # the last four oppose the first


@dataclass(frozen=True)
class PeakRule:
    threshold: float
    lit: int  # how many bits a molecule lights; more than four count as four


@dataclass(frozen=True, eq=False)
class Peaks:
    """On the device."""

    yx: Array  # in the tile
    scores: Array
    weights: Array  # binned stack: 1 / the standard deviation of the sum under a Gaussian of peak 1


@dataclass(frozen=True, eq=False)
class MeasuredPeaks:
    zyx: Floats
    scores: Floats
    intensities: Floats  # peak heights, in camera counts
    noise: Floats
    symmetry: Floats
    correlation: Floats


def find_peaks(backend: Backend, stack: Array, variance: Array, block: int, spot_width: float, rule: PeakRule) -> Peaks:
    """`variance` is a binned stack, for one pixel."""
    xp, lit = backend.xp, min(rule.lit, 4)
    taps = gaussian_taps(spot_width)
    weights = 1 / xp.sqrt(variance * float(np.sum(taps**2)) ** 2)
    score = backend.score(stack, backend.upload(taps), weights, block, lit)
    head_start = _noise_score(stack.shape[2], lit) - _noise_score(16, 4)

    # Only the few pixels that top their row and column are compared along the diagonals. A plateau gives one peak.
    width, flat = score.shape[1], score.ravel()
    middle = flat[width:-width]
    crest = middle > rule.threshold + head_start
    for step in 1, width:
        crest &= (middle > flat[width - step : -width - step]) & (middle >= flat[width + step :][: len(middle)])
    pixel = xp.nonzero(crest)[0] + width
    pixel = pixel[(pixel % width > 0) & (pixel % width < width - 1)]
    top = flat[pixel]
    for step in width - 1, width + 1:
        peak = (top > flat[pixel - step]) & (top >= flat[pixel + step])
        pixel, top = pixel[peak], top[peak]
    down, across = (vertex(xp, flat[pixel - step], top, flat[pixel + step]) for step in (width, 1))
    yx = xp.stack([pixel // width + down, pixel % width + across], 1)
    return Peaks(yx.astype(np.float32), top - head_start, weights)


@cache
def _noise_score(bits: int, lit: int) -> float:
    """The score of pure noise, which grows with the number of bits; the threshold is meant for 16."""
    ranks = range(min(2, lit), lit + 1)
    return float(np.mean([NormalDist().inv_cdf(1 - (min(rank, bits) - 0.375) / (bits + 0.25)) for rank in ranks]))


def tile_peaks(backend: Backend, tile: Tile, rule: PeakRule) -> Peaks:
    return find_peaks(backend, tile.signal, background_variance(backend, tile), tile.block, tile.spot_width, rule)


def measure_peaks(backend: Backend, tile: Tile, rule: PeakRule) -> MeasuredPeaks:
    """The peaks in the tile's window, each as it stands, neighbours' light included."""
    xp, peaks = backend.xp, tile_peaks(backend, tile, rule)
    weights = peaks.weights[
        (peaks.yx[:, 0] // tile.block).astype(np.int32), (peaks.yx[:, 1] // tile.block).astype(np.int32)
    ]
    filtered = backend.blur(tile.signal, backend.upload(gaussian_taps(tile.spot_width)))  # half a matching spot's flux
    steps = np.array(_AROUND) / np.hypot(*np.transpose(_AROUND))[:, None] * 1.2 * tile.spot_width
    places = peaks.yx + backend.upload(np.vstack([(0, 0), steps]).astype(np.float32)[:, None])
    samples = _sample(backend, filtered, places.reshape(-1, 2)).reshape(len(places), *weights.shape)
    centre, around = samples[0], samples[1:]
    series, around = centre * weights, around * weights

    likeness = xp.maximum((around * xp.maximum(series, 0)).sum(axis=2), 1e-6)
    symmetry = (xp.minimum(likeness[:4], likeness[4:]) / xp.maximum(likeness[:4], likeness[4:])).min(axis=0)
    series, around = series - series.mean(axis=1, keepdims=True), around - around.mean(axis=2, keepdims=True)
    norms = xp.sqrt((series**2).sum(axis=1) * (around**2).sum(axis=2))
    correlation = ((series * around).sum(axis=2) / xp.maximum(norms, 1e-6)).mean(axis=0)

    yx = backend.download(peaks.yx) + np.array(tile.origin, np.float32)
    zyx = np.column_stack([np.full(len(yx), tile.window.z, np.float32), yx])
    area = np.pi * tile.spot_width**2
    measures = (peaks.scores, centre / area, 1 / (weights * area), symmetry, correlation)
    inside = tile.window.holds(yx)
    return MeasuredPeaks(zyx[inside], *(backend.download(measure)[inside] for measure in measures))


def _sample(backend: Backend, stack: Array, yx: Array) -> Array:
    """Linear interpolation."""
    xp = backend.xp
    y, x = (xp.clip(yx[:, axis], 0, stack.shape[axis] - 1.01) for axis in (0, 1))
    pixels, width = stack.reshape(-1, stack.shape[2]), stack.shape[1]
    corner = y.astype(np.int32) * width + x.astype(np.int32)
    down, right = (y - xp.floor(y))[:, None], (x - xp.floor(x))[:, None]
    upper, lower = (
        pixels.take(left, axis=0) * (1 - right) + pixels.take(left + 1, axis=0) * right
        for left in (corner, corner + width)
    )
    return upper * (1 - down) + lower * down
