"""The shift between two images of spots, from their cross-correlation."""

import math
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.distributions import poisson_at_least
from napari_mfish._imaging.neighbours import pairs_within
from napari_mfish._imaging.pixels import local_maxima, vertex

Spectrum = NDArray[np.complexfloating[Any, Any]]
_TAPER = 6  # pixels
_PEAK_RADIUS = 6
_SPOT_LEVEL = 0.8
_PAIR_RADII = (1, 4, 12)  # of a pair at one place, and of the ring whose pairs are by chance


@dataclass(frozen=True)
class Match:
    shift: Floats  # (y, x): what lies at p in the first image lies at p + shift in the second
    coefficient: float
    lead: float  # the peak over the next best shift
    height: float  # the peak in standard deviations of the correlation


class Correlator:
    """For images of one shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        # Padding keeps opposite edges apart.
        self._shape = tuple(_quick_size(size + 16) for size in shape)
        ramps = [np.clip(np.minimum(np.arange(size), np.arange(size)[::-1]) / _TAPER, 0, 1) for size in shape]
        self._taper = np.outer(*ramps).astype(np.float32)
        self._rows, self._columns = fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[1])
        # Without the lowest frequencies, the outline of the tissue does not count as a match.
        self._band = (1 - np.exp(-2 * (np.pi * 5) ** 2 * (self._rows**2 + self._columns**2))).astype(np.float32)

    def spectrum(self, contrast: Floats) -> Spectrum:
        """Noise is cut off and brightness compressed, so that many spots outvote a few bright ones."""
        spots = np.log1p(np.maximum(contrast - np.float32(1.5), 0)) * self._taper
        # Only with a norm does NumPy keep to float32, and so it is taken back here.
        spectrum: Spectrum = fft.rfft2(spots, self._shape, norm="forward") * (self._band * math.prod(self._shape))
        return spectrum

    def moved_back(self, spectrum: Spectrum, shift: Floats) -> Spectrum:
        along_y = np.exp(2j * np.pi * self._rows * shift[0]).astype(np.complex64)
        along_x = np.exp(2j * np.pi * self._columns * shift[1]).astype(np.complex64)
        moved: Spectrum = spectrum * along_y * along_x
        return moved

    def match(self, first: Spectrum, second: Spectrum, largest: int) -> Match:
        whole = fft.irfft2(first.conj() * second, self._shape)
        rows, columns = (np.arange(-reach, reach + 1) for reach in np.minimum(largest + 1, np.array(self._shape) // 2))
        near = whole[np.ix_(rows, columns)]
        y, x = np.add(np.unravel_index(near[1:-1, 1:-1].argmax(), (len(rows) - 2, len(columns) - 2)), 1)
        peak = float(near[y, x])
        if peak <= 0:
            return Match(np.zeros(2), 0.0, 0.0, 0.0)
        shift = np.array(
            [rows[y] + vertex(np, *near[y - 1 : y + 2, x]), columns[x] + vertex(np, *near[y, x - 1 : x + 2])]
        )
        near[max(y - _PEAK_RADIUS, 0) : y + _PEAK_RADIUS + 1, max(x - _PEAK_RADIUS, 0) : x + _PEAK_RADIUS + 1] = 0
        # Half a spectrum holds half the energy.
        first_energy, second_energy = (
            2 * np.sum(np.abs(half) ** 2, dtype=float) / whole.size for half in (first, second)
        )
        lead = peak / max(float(near.max()), 1e-3 * peak)
        return Match(shift, peak / np.sqrt(first_energy * second_energy), lead, peak / float(whole.std()))

    def spots(self, spectrum: Spectrum) -> Ints:
        return np.column_stack(local_maxima(fft.irfft2(spectrum, self._shape), _SPOT_LEVEL))

    def chance_of_coinciding(self, first: Spectrum, second: Spectrum) -> float:
        """How often unrelated images would share as many spots, judged by the pairs that lie a little apart."""
        pairs = np.zeros(len(_PAIR_RADII), int)
        for _, _, gaps in pairs_within(self.spots(first), self.spots(second), max(_PAIR_RADII)):
            pairs += (np.abs(gaps).max(axis=0) <= np.array(_PAIR_RADII)[:, None]).sum(axis=1)
        together, near, far = pairs.tolist()
        areas = (2 * np.array(_PAIR_RADII) + 1) ** 2
        expected = max((far - near) * areas[0] / (areas[2] - areas[1]), 0.3)
        return poisson_at_least(together, expected)


def _quick_size(least: int) -> int:
    """The next with no prime factor but 2, 3 and 5."""
    return next(size for size in count(least) if 30**32 % size == 0)
