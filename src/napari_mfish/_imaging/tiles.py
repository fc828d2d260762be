"""A field in overlapping tiles: registered, unmixed and without background, on the back end's device."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.nodes import at_points, on_grid
from napari_mfish._core.results import AlignedField
from napari_mfish._imaging.clumps import remove_clumps
from napari_mfish._imaging.pixels import gaussian_taps
from napari_mfish._imaging.resampling import in_view, resample

UNSEEN = 1e10  # factor on the variance of pixels outside a bit's image, which then say nothing
_MARGIN = 8  # spot widths of context around a tile
_BACKGROUND_WIDTH = 3.0  # spot widths
_TEXTURE_WIDTH = 6.0
_TEXTURE_GAIN = 1.6  # dips hold half the variance; less than 2, so that plain noise seldom passes for texture
_BACKGROUND_CLIP = 1.5  # standard deviations above the background, beyond which light is a spot's


@dataclass(frozen=True)
class Window:
    """The part of a plane for which one tile answers."""

    z: int
    top: int
    bottom: int
    left: int
    right: int

    def holds(self, yx: Floats, slack: float = 0.0) -> Bools:
        low, high = np.array([self.top, self.left]) - 0.5 - slack, np.array([self.bottom, self.right]) - 0.5 + slack
        inside: Bools = np.all((yx >= low) & (yx < high), axis=1)
        return inside


@dataclass(frozen=True, eq=False)
class Tile:
    window: Window
    origin: tuple[int, int]  # (y, x) of its first pixel in the field
    spot_width: float
    block: int
    signal: Array  # stack in camera counts, as if evenly lit and stained; its background is refined in place
    variance: Array  # binned stack: of one pixel


def cover(z: int, rows: range, columns: range, side: int) -> list[Window]:
    """Windows of about equal size, none larger than `side`."""
    tops, lefts = (
        np.linspace(span.start, span.stop, -(-len(span) // side) + 1).astype(int).tolist() for span in (rows, columns)
    )
    return [Window(z, *vertical, *horizontal) for vertical in pairwise(tops) for horizontal in pairwise(lefts)]


def cover_field(aligned: AlignedField, side: int) -> list[Window]:
    planes, height, width = aligned.field.images[0].shape
    return [window for z in range(planes) for window in cover(z, range(height), range(width), side)]


def read_tile(backend: Backend, aligned: AlignedField, window: Window, unmixing: Floats | None = None) -> Tile:
    xp = backend.xp
    noise = aligned.noise
    block = max(2, round(2.5 * aligned.spot_width))
    margin = round(_MARGIN * aligned.spot_width)
    # Blocks lie on one grid over the whole field, so that overlapping tiles agree.
    top, left = ((start - margin) // block * block for start in (window.top, window.left))
    rows, columns = (
        -((start - stop - margin) // block) for start, stop in ((top, window.bottom), (left, window.right))
    )

    spans = range(top, top + rows * block), range(left, left + columns * block)
    sources = aligned.registration.sources
    stack = resample(backend, aligned.field.images, aligned.extents, sources, window.z, *spans, noise.level)
    ys, xs = (np.array(span[::block]) + (block - 1) / 2 for span in spans)  # the blocks' centres
    imaged = _imaged(aligned, ys, xs, block)

    level, quiet, slope = (backend.upload(row.astype(np.float32)) for row in (noise.level, noise.variance, noise.slope))
    binned = backend.bin_pixels(stack, block)
    variance = quiet + slope * xp.maximum(binned - level, 0)
    tile = Tile(window, (top, left), aligned.spot_width, block, stack, variance)
    backend.subtract_binned(stack, _background(backend, tile, binned, passes=3), block)
    if aligned.clump_spectrum is not None:
        variance = remove_clumps(backend, stack, variance, backend.upload(imaged), aligned, block)
    if unmixing is not None:
        if not imaged.all():  # what stands in for a missing image must not be taken out of the other bits
            _scale_blocks(stack, backend.upload(imaged.astype(np.float32)), block)
        matrix = backend.upload(unmixing.T.astype(np.float32))
        stack = xp.matmul(stack, matrix)
        variance = xp.matmul(variance, matrix**2)
    if aligned.gain is not None:
        evening = backend.upload(1 / on_grid(aligned.gain, ys, xs).clip(aligned.gain.min()))
        _scale_blocks(stack, evening, block)
        variance *= evening**2
    seen = imaged if aligned.unstained is None else imaged & (on_grid(aligned.unstained, ys, xs) <= 0)
    return replace(tile, signal=stack, variance=xp.where(backend.upload(seen), variance, variance * UNSEEN))


def seen_at(aligned: AlignedField, yx: Floats) -> Bools:
    """(places, bits): whether each bit is usable, in view and stained there."""
    seen = np.tile(aligned.usable, (len(yx), 1))
    if aligned.field.table is None:
        seen &= in_view(at_points(aligned.registration.sources, yx), aligned.extents)
    if aligned.unstained is not None:
        seen &= at_points(aligned.unstained, yx) <= 0
    return seen


def _imaged(aligned: AlignedField, ys: Floats, xs: Floats, block: int) -> Bools:
    """(row, column, bit): whether the blocks with these centres touch each usable bit's image."""
    sources = aligned.registration.sources.astype(np.float32)
    return in_view(on_grid(sources, ys, xs), aligned.extents, block / 2) & aligned.usable


def _scale_blocks(stack: Array, factors: Array, block: int) -> None:
    rows, columns, bits = factors.shape
    blocks = stack.reshape(rows, block, columns, block, bits)
    blocks *= factors[:, None, :, None]


def refine_background(backend: Backend, tile: Tile, binned: Array) -> Array:
    """Subtract the background that shows once the molecules are out of the signal, whose binned stack is given.

    Gives the binned variance of what is left.
    """
    change = _background(backend, tile, binned, passes=1)
    backend.subtract_binned(tile.signal, change, tile.block)
    # Tissue has texture. Spots only add light, so the dips below the background measure it.
    dips = backend.xp.minimum(binned - change, 0)
    texture = _smooth(backend, tile, dips * dips, _TEXTURE_WIDTH) * (_TEXTURE_GAIN * tile.block**2)
    return backend.xp.maximum(tile.variance, texture)


def background_variance(backend: Backend, tile: Tile) -> Array:
    """The binned variance without each spot's own shot noise, which would push its peak into the next block."""
    smooth = 1 / _smooth(backend, tile, 1 / tile.variance, _BACKGROUND_WIDTH)
    return backend.xp.where(tile.variance < UNSEEN**0.5 * smooth, smooth, tile.variance)


def _background(backend: Backend, tile: Tile, binned: Array, passes: int) -> Array:
    """A smooth surface through the blocks, which spots lift only a little."""
    headroom = backend.xp.sqrt(tile.variance) * (_BACKGROUND_CLIP / tile.block)
    surface = _smooth(backend, tile, binned, _BACKGROUND_WIDTH)
    for _ in range(passes):
        surface = _smooth(backend, tile, backend.xp.minimum(binned, surface + headroom), _BACKGROUND_WIDTH)
    return surface


def _smooth(backend: Backend, tile: Tile, binned: Array, spot_widths: float) -> Array:
    taps = gaussian_taps(spot_widths * tile.spot_width / tile.block)
    return backend.blur(binned, backend.upload(taps / taps.sum()))
