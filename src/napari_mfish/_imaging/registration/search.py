"""The first guess: the rotation and shift at which two binned images of spots correlate best.

scikit-image's `phase_cross_correlation` neither limits the shift nor says how clear its peak is, and both decide
whether a round is accepted.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from skimage.transform import rotate

from napari_mfish._core.arrays import Floats
from napari_mfish._core.nodes import node_positions
from napari_mfish._core.polynomials import centre_of
from napari_mfish._imaging.filters import subpixel_offset

_BINNED_SIDE = 256  # bins; enough to tell spots apart, and few enough to try every angle
_LARGEST_ANGLE = np.radians(5.5)  # a little beyond the 5 degrees that a remounted slide may turn
_ANGLE_STEP = 1.5  # bins by which the middle of an edge moves from one angle to the next
_LEAST_OVERLAP = 0.3  # of a side; less holds too few spots to trust
_HIGH_PASS_SIGMA = 4.0  # bins; anything wider, such as the outline of the tissue, does not count as a match
_PEAK_RADIUS = 5  # bins around the best shift that belong to its own peak
_LEAST_RUNNER_UP = 1e-3  # of the peak; keeps their ratio finite
# A match with both of these is near the right angle, so the search ends once it gets worse.
_CLEAR_Z_SCORE = 10.0
_CLEAR_PEAK_RATIO = 1.8


@dataclass(frozen=True)
class RigidMatch:
    """What lies at p in the fixed image lies in the moving one at p rotated about `centre`, plus `shift`."""

    angle: float  # radians, from x towards y
    shift: Floats  # (y, x) in pixels
    centre: Floats  # (y, x) in pixels
    coefficient: float  # the correlation coefficient at the peak
    peak_ratio: float  # the peak over the next best shift
    z_score: float  # the peak in standard deviations of the correlation over all shifts

    def motion(self, shape: tuple[int, int]) -> Floats:
        """Nodes (row, column, 2), for an image of this `shape` (height, width)."""
        from_centre = node_positions(shape) - self.centre
        motion: Floats = _rotated(from_centre, self.angle) - from_centre + self.shift
        return motion


def bin_size_for(shape: tuple[int, ...]) -> int:
    """The pixels along each side of a bin, for an image of this `shape` (height, width)."""
    return math.ceil(max(shape) / _BINNED_SIDE)


def search_rigid(fixed: Floats, moving: Floats, bin_size: int, max_shift: int, *, rotation: bool) -> RigidMatch:
    """The best match, by cross-correlation at each of a series of angles.

    Parameters
    ----------
    fixed, moving
        Binned images (y, x) of one shape.
    bin_size
        Pixels along a side of a bin.
    max_shift
        Pixels along each axis.
    rotation
        Whether to try any angle but zero.
    """
    correlator = _Correlator(fixed, moving, bin_size, max_shift)
    unrotated = correlator.match(0.0)
    if not rotation:
        return unrotated
    step = _ANGLE_STEP / (max(fixed.shape) / 2)
    angles = step * np.arange(1, _LARGEST_ANGLE / step + 0.5)
    best = unrotated
    for direction in 1, -1:
        for angle in direction * angles:
            match = correlator.match(angle)
            if match.z_score > best.z_score:
                best = match
            elif best.z_score > _CLEAR_Z_SCORE and best.peak_ratio > _CLEAR_PEAK_RATIO:
                break
    # The largest of n normal values has a square of about 2 log n, so one of many angles gains that by accident.
    accidental_gain = 2 * np.log(1 + 2 * len(angles))
    return best if best.z_score**2 > unrotated.z_score**2 + accidental_gain else unrotated


def _rotated(yx: Floats, angle: float) -> Floats:
    matrix: Floats = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return yx @ matrix


class _Correlator:
    """Cross-correlation of two high-passed images, which are padded so that no allowed shift wraps round."""

    def __init__(self, fixed: Floats, moving: Floats, bin_size: int, max_shift: int) -> None:
        sides = np.array(fixed.shape)
        allowed = np.minimum(max_shift // bin_size + 1, np.ceil((1 - _LEAST_OVERLAP) * sides).astype(int))
        reach = allowed + 1  # a peak needs a neighbour on each side
        self._y_shifts = np.arange(-reach[0], reach[0] + 1)
        self._x_shifts = np.arange(-reach[1], reach[1] + 1)
        self._shape = tuple(fft.next_fast_len(int(side), real=True) for side in sides + reach)
        squared_frequencies = fft.fftfreq(self._shape[0])[:, None] ** 2 + fft.rfftfreq(self._shape[1]) ** 2
        self._high_pass = (1 - np.exp(-2 * (np.pi * _HIGH_PASS_SIGMA) ** 2 * squared_frequencies)).astype(np.float32)
        self._fixed_spectrum = self._spectrum(fixed.astype(np.float32)).conj()
        self._moving = moving.astype(np.float32)
        self._bin_size = bin_size
        self._centre = centre_of(tuple(sides * bin_size))

    def match(self, angle: float) -> RigidMatch:
        rotated_back = rotate(self._moving, np.degrees(angle), clip=False) if angle else self._moving
        spectrum = self._spectrum(rotated_back)
        correlation = fft.irfft2(self._fixed_spectrum * spectrum, self._shape)
        sigma = float(correlation.std())
        allowed = correlation.take(self._y_shifts, axis=0, mode="wrap").take(self._x_shifts, axis=1, mode="wrap")
        inner = allowed[1:-1, 1:-1]
        y, x = np.add(np.unravel_index(inner.argmax(), inner.shape), 1)
        peak = float(allowed[y, x])
        if peak <= 0 or not sigma:
            return RigidMatch(0.0, np.zeros(2), self._centre, 0.0, 0.0, 0.0)
        y_shift = self._y_shifts[y] + subpixel_offset(np, *allowed[y - 1 : y + 2, x])
        x_shift = self._x_shifts[x] + subpixel_offset(np, *allowed[y, x - 1 : x + 2])
        shift = self._bin_size * _rotated(np.array([y_shift, x_shift]), angle)

        allowed[max(y - _PEAK_RADIUS, 0) : y + _PEAK_RADIUS + 1, max(x - _PEAK_RADIUS, 0) : x + _PEAK_RADIUS + 1] = 0
        runner_up = max(float(allowed.max()), _LEAST_RUNNER_UP * peak)
        # The product of the two images' norms, by Parseval's theorem. Half a spectrum holds half the energy.
        norms = 2 * float(np.linalg.norm(self._fixed_spectrum) * np.linalg.norm(spectrum)) / correlation.size
        return RigidMatch(angle, shift, self._centre, peak / norms, peak / runner_up, peak / sigma)

    def _spectrum(self, image: Floats) -> NDArray[np.complex64]:
        spectrum: NDArray[np.complex64] = fft.rfft2(image, self._shape) * self._high_pass
        return spectrum
