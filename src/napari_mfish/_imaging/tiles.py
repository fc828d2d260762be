"""A field in overlapping tiles: registered, unmixed and without background, on the back end's device.

A stack is (y, x, bit). A binned stack has one value for each block of pixels and each bit.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.nodes import at_points, on_grid
from napari_mfish._core.results import AlignedField, PixelNoise
from napari_mfish._imaging.clumps import remove_clumps
from napari_mfish._imaging.filters import gaussian_blur
from napari_mfish._imaging.pixels import split_evenly
from napari_mfish._imaging.resampling import in_view, resample

MISSING_VARIANCE = 1e10  # factor on the variance where a bit is missing, so that its pixels say nothing

_MARGIN = 8  # spot widths around a window, which hold the neighbours and the background of the spots at its edge
_BLOCK_SIDE = 2.5  # spot widths; the background and the noise hardly vary within that
_SMALLEST_BLOCK = 2  # pixels
_BACKGROUND_SIGMA = 3.5  # spot widths; follows the tissue, but not a spot
_BACKGROUND_CLIP = 1.5  # standard deviations above the background, beyond which light is a spot's
_BACKGROUND_PASSES = 3  # of clipping, while the molecules are still in the signal
_LUMP_DOUBT = 30.0  # squared standard errors at which half of a lump is believed; faint molecules stay below it
_TEXTURE_SIGMA = 6.0  # spot widths; takes in enough blocks to estimate a variance
_TEXTURE_GAIN = 1.6  # dips hold half the variance; less than 2, so that plain noise seldom passes for texture


@dataclass(frozen=True)
class Window:
    """The part of a plane for which one tile answers, in pixels. `bottom` and `right` are just beyond it."""

    z: int
    top: int
    bottom: int
    left: int
    right: int

    def holds(self, yx: Floats, slack: float = 0.0) -> Bools:
        """Which of the places `yx`, (places, 2) in the field, lie in it or within `slack` pixels of it."""
        low = np.array([self.top, self.left]) - 0.5 - slack
        high = np.array([self.bottom, self.right]) - 0.5 + slack
        inside: Bools = np.all((yx >= low) & (yx < high), axis=1)
        return inside


@dataclass(frozen=True, eq=False)
class Tile:
    window: Window
    origin: tuple[int, int]  # (y, x) of its first pixel in the field
    spot_width: float  # pixels
    block: int  # pixels along a side of a block
    signal: Array  # stack in camera counts, as if evenly lit and stained; its background is refined in place
    variance: Array  # binned stack: of one pixel

    def within(self, window: Window) -> tuple[slice, slice]:
        """The window's rows and columns among the tile's."""
        top, left = self.origin
        return slice(window.top - top, window.bottom - top), slice(window.left - left, window.right - left)


def cover(z: int, rows: range, columns: range, side: int) -> list[Window]:
    """Windows of about equal size over these `rows` and `columns` of plane `z`, none larger than `side` pixels."""
    vertical = split_evenly(rows.start, rows.stop, side)
    horizontal = split_evenly(columns.start, columns.stop, side)
    return [Window(z, top, bottom, left, right) for (top, bottom), (left, right) in product(vertical, horizontal)]


def cover_field(aligned: AlignedField, side: int) -> list[Window]:
    """Windows over every plane of the `aligned` field, none larger than `side` pixels."""
    planes, height, width = aligned.field.images[0].shape
    return [window for z in range(planes) for window in cover(z, range(height), range(width), side)]


def read_tile(backend: Backend, aligned: AlignedField, window: Window, unmixing: Floats | None = None) -> Tile:
    """A window and its margin: resampled, without background and clumps, unmixed, and divided by the gain.

    Parameters
    ----------
    backend
        Whose device gets the tile.
    aligned
        The field, with what is known of its corrections.
    window
        The part to read, in the first bit's frame.
    unmixing
        (bits, bits): the matrix that takes a pixel's measured bits to those without cross-talk and carry-over.
    """
    xp = backend.xp
    block = max(_SMALLEST_BLOCK, round(_BLOCK_SIDE * aligned.spot_width))
    margin = round(_MARGIN * aligned.spot_width)
    rows = _whole_blocks(window.top - margin, window.bottom + margin, block)
    columns = _whole_blocks(window.left - margin, window.right + margin, block)
    ys = np.array(rows[::block]) + (block - 1) / 2  # the blocks' centres
    xs = np.array(columns[::block]) + (block - 1) / 2
    sources = aligned.registration.sources
    planes = window.z + np.rint(aligned.registration.focus).astype(int)
    imaged = in_view(on_grid(sources.astype(np.float32), ys, xs), aligned.extents, block / 2)
    imaged &= aligned.usable & _in_stack(aligned, planes)

    stack = resample(
        backend, aligned.field.images, aligned.extents, sources, planes, rows, columns, aligned.noise.level
    )
    binned = backend.bin_pixels(stack, block)
    variance = _pixel_variance(backend, binned, aligned.noise)
    tile = Tile(window, (rows.start, columns.start), aligned.spot_width, block, stack, variance)
    backend.subtract_binned(stack, _background(backend, tile, binned, _BACKGROUND_PASSES), block)
    if aligned.clump_spectrum is not None:
        variance = remove_clumps(backend, stack, variance, backend.upload(imaged), aligned, block)
    if unmixing is not None:
        if not imaged.all():  # what stands in for a missing image must not be taken out of the other bits
            _scale_blocks(stack, backend.upload(imaged.astype(np.float32)), block)
        matrix = backend.upload(unmixing.T.astype(np.float32))
        stack = xp.matmul(stack, matrix)
        variance = xp.matmul(variance, matrix**2)
    if aligned.gain is not None:
        inverse_gain = backend.upload(1 / on_grid(aligned.gain, ys, xs).clip(aligned.gain.min()))
        _scale_blocks(stack, inverse_gain, block)
        variance *= inverse_gain**2
    seen = imaged if aligned.unstained is None else imaged & (on_grid(aligned.unstained, ys, xs) <= 0)
    return replace(tile, signal=stack, variance=xp.where(backend.upload(seen), variance, variance * MISSING_VARIANCE))


def _in_stack(aligned: AlignedField, planes: Ints) -> Bools:
    inside: Bools = (planes >= 0) & (planes < aligned.field.planes)
    return inside


def _whole_blocks(start: int, stop: int, block: int) -> range:
    """Blocks lie on one grid over the whole field, so that overlapping tiles agree."""
    return range(start // block * block, math.ceil(stop / block) * block)


def _pixel_variance(backend: Backend, binned: Array, noise: PixelNoise) -> Array:
    """variance + slope x max(binned - level, 0): the camera's noise, and the shot noise of the light above it."""
    level = backend.upload(noise.level.astype(np.float32))
    variance = backend.upload(noise.variance.astype(np.float32))
    slope = backend.upload(noise.slope.astype(np.float32))
    return variance + slope * backend.xp.maximum(binned - level, 0)


def _scale_blocks(stack: Array, factors: Array, block: int) -> None:
    rows, columns, bits = factors.shape
    blocks = stack.reshape(rows, block, columns, block, bits)
    blocks *= factors[:, None, :, None]


def seen_at(aligned: AlignedField, zyx: Floats) -> Bools:
    """(places, bits): whether each bit of the `aligned` field is usable, in view and stained at `zyx`, (places, 3)."""
    yx = zyx[:, 1:]
    seen = np.tile(aligned.usable, (len(yx), 1))
    if aligned.field.table is None:
        seen &= in_view(at_points(aligned.registration.sources, yx), aligned.extents)
        seen &= _in_stack(aligned, zyx[:, :1].astype(int) + np.rint(aligned.registration.focus).astype(int))
    if aligned.unstained is not None:
        seen &= at_points(aligned.unstained, yx) <= 0
    return seen


def refine_background(backend: Backend, tile: Tile, binned: Array) -> Array:
    """Subtract the background that shows once the molecules are out, and give the binned variance that is left.

    Tissue has texture. Spots only add light, so the dips below the background measure it:

        max(1.6 block^2 x local mean of min(binned - background, 0)^2 - the camera's variance, 0)

    Parameters
    ----------
    backend
        Whose device holds the arrays.
    tile
        Its signal is changed in place.
    binned
        The binned stack of that signal without the molecules, in counts.
    """
    background = _background(backend, tile, binned, passes=1)
    backend.subtract_binned(tile.signal, background, tile.block)
    dips = backend.xp.minimum(binned - background, 0)
    texture = _smooth(backend, tile, dips * dips, _TEXTURE_SIGMA) * (_TEXTURE_GAIN * tile.block**2)
    return backend.xp.maximum(texture - tile.variance, 0)


def background_variance(backend: Backend, tile: Tile) -> Array:
    """The local harmonic mean of the binned variance of a `tile` on the `backend`, except where a bit is missing.

    This leaves out each spot's own shot noise, which would push its peak into the next block.
    """
    harmonic_mean = 1 / _smooth(backend, tile, 1 / tile.variance, _BACKGROUND_SIGMA)
    is_seen = tile.variance < MISSING_VARIANCE**0.5 * harmonic_mean
    return backend.xp.where(is_seen, harmonic_mean, tile.variance)


def _background(backend: Backend, tile: Tile, binned: Array, passes: int) -> Array:
    """Smoothing flattens a lump of background. So what the surface leaves is smoothed in turn (Tukey's twicing), and
    that second surface m is added as far as it stands out of its noise v:  m^3 / (m^2 + _LUMP_DOUBT v).
    """
    surface = _surface(backend, tile, binned, passes)
    rest = _surface(backend, tile, binned - surface, passes=1)
    noise = tile.variance / (4 * np.pi * (_BACKGROUND_SIGMA * tile.spot_width) ** 2)
    return surface + rest * rest * rest / (rest * rest + _LUMP_DOUBT * noise)


def _surface(backend: Backend, tile: Tile, binned: Array, passes: int) -> Array:
    """A surface that spots lift only a little: each pass is  surface = blur(min(binned, surface + 1.5 sigma))."""
    headroom = backend.xp.sqrt(tile.variance) * (_BACKGROUND_CLIP / tile.block)
    surface = _smooth(backend, tile, binned, _BACKGROUND_SIGMA)
    for _ in range(passes):
        surface = _smooth(backend, tile, backend.xp.minimum(binned, surface + headroom), _BACKGROUND_SIGMA)
    return surface


def _smooth(backend: Backend, tile: Tile, binned: Array, spot_widths: float) -> Array:
    return gaussian_blur(backend, binned, spot_widths * tile.spot_width / tile.block)
