"""From the image of one bead to its profile: find it, check it, take its background off and average it over rings."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares
from scipy.stats import median_abs_deviation, trim_mean

from napari_mfish._core.arrays import Floats, Volume
from napari_mfish._core.errors import InputError
from napari_mfish._core.measured_psf import BeadProfile
from napari_mfish._model import constants

_REACH = 1.5 * constants.PSF_RADIUS  # widths; a narrow colour's table reaches further in its own widths
_LEAST_SIDE = 5  # pixels
_LEAST_SIGNAL = 10.0  # standard deviations of a pixel; a fainter bead's rings are lost in the noise
_LEAST_MARGIN = 2.5  # widths between the centre and the image's edge, where a spot has fallen to a few percent
_LEAST_WIDTH = 0.4  # pixels; a narrower spot lights a single one
_OTHER_BEAD = 0.3  # of the bead's height; its own rings stay below this, even with strong aberration
_LARGEST_UNEVENNESS = 0.2  # of the peak, around a ring in focus; a spot 1.7 times as long as wide has as much
_NOISE_REACH = 5.0  # standard deviations that no pixel's noise is expected to pass
_HOT_RATIO = 4.0  # a pixel's light over its brightest neighbour's, which no spot wider than 0.6 pixels has
_MOST_TIES = 8  # pixels at the very top: a computed spot may be centred between two in each direction
_FULL_SCALES = tuple(2**bits - 1 for bits in (8, 10, 11, 12, 14, 16))  # of cameras
_BACKGROUND_SHARE = 0.25  # of the pixels around the bead in focus: the furthest, which give the background
_BACKGROUND_TRIM = 0.1  # of those at each end. A median of whole counts would be half a count off
_NEAR_FOCUS = 0.6  # of the largest flux; above it, a real spot fades as the simple shape does
_LEAST_FADING = 0.9  # of the largest flux, below which a stack must fall to have passed through focus
_COARSEST_STEP = 2.0  # focal depths between planes, beyond which the shape between them cannot be told
_STIFFNESS = 1.0  # of a profile, for each pixel of width: bridges radii without a pixel, and hardly flattens rings
_PIXEL_VARIANCE = 1 / 12  # of a position within a pixel of side 1


class _Spot(NamedTuple):
    """In pixels."""

    y: float
    x: float
    width: float

    def distances(self, shape: tuple[int, ...]) -> Floats:
        rows, columns = np.indices(shape[-2:])
        distances: Floats = np.hypot(rows - self.y, columns - self.x)
        return distances

    def gaussian(self, shape: tuple[int, ...]) -> Floats:
        return np.exp(-0.5 * (self.distances(shape) / self.width) ** 2)


def measure_bead(volume: Volume, name: str, binning: float = 1.0) -> BeadProfile:
    """The profile in the image's own pixels and planes. A stack that is too coarse gives only its sharpest plane.

    Args:
        volume: One bead, as (z, y, x). It is read a plane at a time.
        name: Begins the sentence of an error.
        binning: The side of the pixels that the profile is for, in the image's.
    """
    stack, sharpest, spot = _cut_out(volume, name)
    background = _background(stack[sharpest], spot)
    noise = _noise(stack[sharpest])
    stack = _without_hot_pixels(stack, background, noise)
    _check_exposure(stack, stack[sharpest], name)
    stack -= background
    if binning > 1:  # a larger pixel averages the light over more of the spot
        stack = ndimage.gaussian_filter(stack, math.sqrt(_PIXEL_VARIANCE * (binning**2 - 1)), axes=(1, 2))

    spot = _fit_spot(stack[sharpest], spot)
    flux = (stack * spot.gaussian(stack.shape)).sum(axis=(1, 2))
    sharpest = int(flux.argmax())
    spot = _fit_spot(stack[sharpest], spot)
    _check_place(spot, stack.shape, name)
    radii, light = _rings(stack, spot)
    _check_roundness(stack[sharpest], np.interp(spot.distances(stack.shape), radii, light[sharpest]), noise, name)

    depth, focal_depth = _focus(flux, name) if len(stack) > 1 else (0.0, 0.0)
    if focal_depth * _COARSEST_STEP < 1:
        return BeadProfile(light[[sharpest]], np.zeros(1), radii, spot.width, 0.0)
    return BeadProfile(light, np.arange(len(stack)) - depth, radii, spot.width, focal_depth)


def _cut_out(volume: Volume, name: str) -> tuple[Floats, int, _Spot]:
    """The pixels around the only bead, its brightest plane, and a first guess of the spot in them."""
    if min(volume.shape[1:]) < _LEAST_SIDE:
        raise InputError(f"{name} is under {_LEAST_SIDE} pixels across; give an image with room around the bead.")
    projection = np.full(volume.shape[1:], -np.inf)
    tops = []
    for z in range(volume.shape[0]):
        plane = np.asarray(volume[z, :, :], float)
        if not np.isfinite(plane).all():
            raise InputError(f"{name} holds NaN or infinite values; crop them away, or save it again.")
        opened = ndimage.grey_opening(plane, size=2)  # without single hot pixels
        np.maximum(projection, opened, out=projection)
        tops.append(opened.max())
    sharpest = int(np.argmax(tops))
    projection -= np.median(projection)
    height = projection.max()
    if height <= _LEAST_SIGNAL * _noise(np.asarray(volume[sharpest, :, :], float)):
        raise InputError(f"{name} shows no spot that stands clear of the noise; give an image of one bright bead.")

    parts, _ = ndimage.label(projection > _OTHER_BEAD * height, structure=np.ones((3, 3)))
    own = parts == parts.flat[projection.argmax()]
    core = own & (projection > height / 2)
    y, x = ndimage.center_of_mass(core)
    width = math.sqrt(core.sum() / (2 * np.pi * math.log(2)))  # of a Gaussian with this area at half its height
    if others := np.unique(parts[~own & (projection > _OTHER_BEAD * height)]).size:
        raise InputError(f"{name} shows {others + 1} beads; crop it to one, such as that at x {x:.0f}, y {y:.0f}.")

    reach = math.ceil(_REACH * max(width, 1))
    top = max(round(y) - reach, 0)
    left = max(round(x) - reach, 0)
    rows = slice(top, round(y) + reach + 1)
    columns = slice(left, round(x) + reach + 1)
    stack = np.array([volume[z, rows, columns] for z in range(volume.shape[0])], float)
    return stack, sharpest, _Spot(y - top, x - left, width)


def _noise(plane: Floats) -> float:
    """A pixel's standard deviation. Differences along both axes leave little of a spot that fills the image."""
    differences = np.diff(np.diff(plane, axis=0), axis=1)
    return float(median_abs_deviation(differences, axis=None, scale="normal")) / 2


def _check_exposure(stack: Floats, sharpest: Floats, name: str) -> None:
    top = sharpest.max()
    ties = np.count_nonzero(stack == top)
    rows, columns = np.nonzero(sharpest == top)
    around = sharpest[max(rows.min() - 1, 0) : rows.max() + 2, max(columns.min() - 1, 0) : columns.max() + 2]
    is_computed = np.array_equal(around, around[::-1, ::-1])  # and perhaps scaled to fill its type's range
    if ties > _MOST_TIES or (ties > 1 and top in _FULL_SCALES and not is_computed):
        raise InputError(f"{name} is saturated: {ties} pixels read {top:g}; image the bead with a shorter exposure.")


def _background(sharpest: Floats, spot: _Spot) -> float:
    """One level for all planes, since out of focus the bead's own light may fill the image."""
    distances = spot.distances(sharpest.shape)
    return float(trim_mean(sharpest[distances >= np.quantile(distances, 1 - _BACKGROUND_SHARE)], _BACKGROUND_TRIM))


def _without_hot_pixels(stack: Floats, background: float, noise: float) -> Floats:
    neighbours = np.ones((1, 3, 3), bool)
    neighbours[0, 1, 1] = False
    brightest = ndimage.maximum_filter(stack, footprint=neighbours, mode="mirror")
    is_hot = stack - background > _HOT_RATIO * (brightest - background).clip(0) + _NOISE_REACH * noise
    return np.where(is_hot, brightest, stack)


def _fit_spot(plane: Floats, guess: _Spot) -> _Spot:
    """The Gaussian that matches best, by least squares."""
    scaled = plane / plane.max()

    def misfit(values: Floats) -> Floats:
        height, *spot = values
        difference: Floats = height * _Spot(*spot).gaussian(plane.shape) - scaled
        return difference.ravel()

    _, y, x, width = least_squares(misfit, [1.0, *guess]).x
    return _Spot(float(y), float(x), abs(float(width)))


def _check_place(spot: _Spot, shape: tuple[int, ...], name: str) -> None:
    if spot.width < _LEAST_WIDTH:
        raise InputError(f"{name} shows a spot no wider than a pixel; give an image of one bead, without binning.")
    _, height, width = shape
    if min(spot.y, spot.x, height - 1 - spot.y, width - 1 - spot.x) < _LEAST_MARGIN * spot.width:
        raise InputError(f"{name} shows a spot that is cut by the image's edge; crop it with more room around it.")


def _check_roundness(plane: Floats, rounded: Floats, noise: float, name: str) -> None:
    if np.abs(plane - rounded).max() > _LARGEST_UNEVENNESS * rounded.max() + _NOISE_REACH * noise:
        raise InputError(f"{name} shows a spot that is not round, such as beads that touch; choose a single bead.")


def _rings(stack: Floats, spot: _Spot) -> tuple[Floats, Floats]:
    """The radii, and each plane's light at them.

    Few pixels lie near the centre, so plain means over rings would be coarse there. Each plane is instead fitted with
    the Gaussian plus a stiff curve.
    """
    distances = spot.distances(stack.shape).ravel() / spot.width
    radii = np.arange(0, min(distances.max(), _REACH), constants.PSF_RADIUS_STEP)
    inside = distances <= radii[-1]
    curves = np.eye(len(radii))
    design = np.column_stack(
        [make_interp_spline(radii, curves, k=1)(distances[inside]), np.exp(-0.5 * distances[inside] ** 2)]
    )
    bending = np.diff(np.vstack([curves[1], curves]), 2, axis=0)  # mirrored at the centre, where a profile is level
    penalty = _STIFFNESS * spot.width * np.pad(bending, ((0, 0), (0, 1)))
    pixels = stack.reshape(len(stack), -1)[:, inside]
    fitted = np.linalg.lstsq(design.T @ design + penalty.T @ penalty, design.T @ pixels.T)[0]
    return radii * spot.width, fitted.T @ np.vstack([curves, np.exp(-0.5 * radii**2)])


def _focus(flux: Floats, name: str) -> tuple[float, float]:
    """The bead's depth and its focal depth, in planes. The simple shape's flux makes a parabola:

    1 / flux  ~  1 + (plane - depth)^2 / (2 focal_depth^2)
    """
    best = int(flux.argmax())
    share = flux / flux[best]
    if max(share[: best + 1].min(), share[best:].min()) > _LEAST_FADING:
        raise InputError(
            f"{name} does not pass through the bead's focus; give planes from below it to above it, or one in focus."
        )
    runs, _ = ndimage.label(share > _NEAR_FOCUS)
    planes = np.union1d(np.flatnonzero(runs == runs[best]), [best - 1, best + 1])
    near = share[planes].clip(constants.NEGLIGIBLE_LIGHT)
    curvature, slope, level = np.polyfit(planes - best, 1 / near, 2, w=near**2)
    offset = -slope / (2 * curvature)
    least = level - curvature * offset**2
    if curvature <= 0 or least <= 0:  # the planes lie too far apart for a parabola
        return best, 0.0
    return float(best + offset), math.sqrt(least / (2 * curvature))
