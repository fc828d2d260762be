"""The first guess: the rotation and shift at which two reduced images of spots correlate best."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from skimage.transform import rotate

from napari_mfish._core.arrays import Floats
from napari_mfish._core.nodes import node_positions
from napari_mfish._core.polynomials import centre_of
from napari_mfish._imaging.pixels import vertex

_REDUCED_SIDE = 256  # bins; enough to tell spots apart, and few enough to try every angle
_LARGEST_ANGLE = np.radians(5.5)
_ANGLE_STEP = 1.5  # bins by which the middle of an edge moves from one angle to the next
_LEAST_OVERLAP = 0.3  # of a side
_OUTLINE_WIDTH = 4.0  # bins; anything wider, such as the outline of the tissue, does not count as a match
_PEAK_RADIUS = 5  # bins
_PLAIN_HEIGHT = 10.0  # a match that is this high, and leads by as much as below, is near the right angle
_PLAIN_LEAD = 1.8


@dataclass(frozen=True)
class Match:
    """What lies at p in the first image lies in the second at p turned about `centre`, plus `shift`."""

    angle: float  # radians, from x towards y
    shift: Floats  # (y, x) in pixels
    centre: Floats
    coefficient: float
    lead: float  # the peak over the next best shift
    height: float  # the peak in standard deviations of the correlation


def bin_size(shape: tuple[int, ...]) -> int:
    """The pixels along each side of a bin of the reduced images."""
    return -(-max(shape) // _REDUCED_SIDE)


def search(fixed: Floats, moving: Floats, size: int, largest: int, *, turning: bool) -> Match:
    """For images of one shape, in bins of `size` pixels, shifted by at most `largest` pixels."""
    correlator = _Correlator(fixed, moving, size, largest)
    best = upright = correlator.match(0.0)
    step = _ANGLE_STEP / (max(fixed.shape) / 2)
    angles = step * np.arange(1, _LARGEST_ANGLE / step + 0.5) if turning else np.zeros(0)
    for direction in 1, -1:
        for angle in direction * angles:
            match = correlator.match(angle)
            if match.height > best.height:
                best = match
            elif best.height > _PLAIN_HEIGHT and best.lead > _PLAIN_LEAD:
                break
    # Among many angles, one correlates a little better by chance.
    return best if best.height**2 > upright.height**2 + 2 * np.log(1 + 2 * len(angles)) else upright


def rigid_motion_of(match: Match, shape: tuple[int, int]) -> Floats:
    places = node_positions(shape) - match.centre
    motion: Floats = _turned(places, match.angle) - places + match.shift
    return motion


def _turned(yx: Floats, angle: float) -> Floats:
    turn: Floats = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return yx @ turn


class _Correlator:
    def __init__(self, fixed: Floats, moving: Floats, size: int, largest: int) -> None:
        sides = np.array(fixed.shape)
        reach = np.minimum(largest // size + 1, np.ceil((1 - _LEAST_OVERLAP) * sides).astype(int)) + 1
        self._shape = tuple(fft.next_fast_len(int(side), real=True) for side in sides + reach)
        self._rows, self._columns = (np.arange(-most, most + 1) for most in reach)
        squares = fft.fftfreq(self._shape[0])[:, None] ** 2 + fft.rfftfreq(self._shape[1]) ** 2
        self._band = (1 - np.exp(-2 * (np.pi * _OUTLINE_WIDTH) ** 2 * squares)).astype(np.float32)
        self._fixed = (fft.rfft2(fixed.astype(np.float32), self._shape) * self._band).conj()
        self._moving = moving.astype(np.float32)
        self._size = size
        self._centre = centre_of(tuple(sides * size))

    def match(self, angle: float) -> Match:
        turned_back = rotate(self._moving, np.degrees(angle), clip=False) if angle else self._moving
        spectrum = fft.rfft2(turned_back, self._shape) * self._band
        whole = fft.irfft2(self._fixed * spectrum, self._shape)
        near = whole.take(self._rows, axis=0, mode="wrap").take(self._columns, axis=1, mode="wrap")
        inner = near[1:-1, 1:-1]
        y, x = np.add(np.unravel_index(inner.argmax(), inner.shape), 1)
        peak = float(near[y, x])
        if peak <= 0 or not whole.std():
            return Match(0.0, np.zeros(2), self._centre, 0.0, 0.0, 0.0)
        down = self._rows[y] + vertex(np, *near[y - 1 : y + 2, x])
        across = self._columns[x] + vertex(np, *near[y, x - 1 : x + 2])
        shift = _turned(np.array([down, across]), angle)
        near[max(y - _PEAK_RADIUS, 0) : y + _PEAK_RADIUS + 1, max(x - _PEAK_RADIUS, 0) : x + _PEAK_RADIUS + 1] = 0
        # Half a spectrum holds half the energy.
        energy = 2 * float(np.linalg.norm(self._fixed) * np.linalg.norm(spectrum)) / whole.size
        lead = peak / max(float(near.max()), 1e-3 * peak)
        return Match(angle, self._size * shift, self._centre, peak / energy, lead, peak / float(whole.std()))
