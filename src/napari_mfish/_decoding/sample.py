"""The parts of a field on which the model is fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.results import AlignedField, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.solver import TileSolver
from napari_mfish._imaging.peaks import PeakRule, measure_peaks, tile_peaks
from napari_mfish._imaging.spots import filter_spots
from napari_mfish._imaging.tiles import Tile, Window, cover_field, read_tile
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import Likelihood

_WINDOWS_AT_ONCE = 2  # not the number of cores, so that every machine takes the same sample
_MOST_ORDERED = 256  # windows; ordering takes the square of their number


def with_optics(aligned: AlignedField, spot_width: float, distortion: Floats) -> AlignedField:
    """With what the experiment's fields share in place of its own measurements."""
    if aligned.reference != "none":
        aligned = replace(aligned, registration=replace(aligned.registration, distortion=distortion))
    return replace(aligned, spot_width=spot_width)


def spread_windows(aligned: AlignedField) -> list[Window]:
    """A field's windows: the central one, then always the one furthest from those before. The edges come late."""
    windows = cover_field(aligned, constants.SAMPLE_SIDE)
    centres = np.array([(each.z + 0.5, (each.top + each.bottom) / 2, (each.left + each.right) / 2) for each in windows])
    centres /= aligned.field.images[0].shape
    centrality = 1 - constants.SAMPLE_EDGE_PENALTY * np.abs(centres - 0.5).max(axis=1)
    order = [int(centrality.argmax())]
    distance = np.full(len(windows), np.inf)
    for _ in range(min(len(windows), _MOST_ORDERED) - 1):
        distance = np.minimum(distance, np.linalg.norm(centres - centres[order[-1]], axis=1))
        order.append(int((distance * centrality).argmax()))
    return [windows[index] for index in order]


class _Counted(NamedTuple):
    peaks: int
    tile: Tile


class FieldSample:
    """Windows with tissue in them, until they hold `wanted_peaks` clear peaks or are `most_windows` in number."""

    def __init__(
        self,
        backend: Backend,
        aligned: AlignedField,
        settings: Settings,
        rule: PeakRule,
        wanted_peaks: int,
        most_windows: int,
    ) -> None:
        self._backend = backend
        self._aligned = aligned
        self._settings = settings
        self._rule = rule
        self._start(self._choose(wanted_peaks, most_windows))

    def reread(self, aligned: AlignedField, unmixing: Floats | None) -> None:
        """Start afresh, since molecules that were fitted to misregistered bits would stay split."""
        self._aligned = aligned
        windows = [tile.window for tile in self._tiles]
        self._start([])  # frees the old tiles first
        tiles = self._backend.each(lambda window: read_tile(self._backend, aligned, window, unmixing), windows)
        self._start(list(tiles))

    def search(self, likelihood: Likelihood, passes: int) -> Molecules:
        """All the molecules that are known after this many further passes."""

        def search_tile(solver: TileSolver) -> Molecules:
            for _ in range(passes):
                solver.search(likelihood)
            return solver.molecules()

        molecules = Molecules.joined(list(self._backend.each(search_tile, self._solvers)))
        return molecules[~excluded(self._settings.exclusions, self._aligned.field.fov, molecules.yx)]

    def spots(self) -> Spots:
        parts = self._backend.each(lambda tile: measure_peaks(self._backend, tile, self._rule), self._tiles)
        return filter_spots(list(parts), self._aligned.field.fov, self._settings)

    def _choose(self, wanted_peaks: int, most_windows: int) -> list[Tile]:
        tries = constants.SAMPLE_TRIES * most_windows + constants.SAMPLE_EXTRA_TRIES
        windows = spread_windows(self._aligned)[:tries]
        best: list[_Counted] = []
        for start in range(0, len(windows), _WINDOWS_AT_ONCE):
            best += self._backend.each(self._count_peaks, windows[start : start + _WINDOWS_AT_ONCE])
            best = sorted(best, key=lambda each: -each.peaks)[:most_windows]
            is_full = len(best) == most_windows and best[-1].peaks >= constants.SAMPLE_FEWEST_PEAKS
            if is_full or sum(each.peaks for each in best) >= wanted_peaks:
                break
        return [each.tile for each in best if each.peaks] or [best[0].tile]

    def _count_peaks(self, window: Window) -> _Counted:
        tile = read_tile(self._backend, self._aligned, window)
        peaks = tile_peaks(self._backend, tile, self._rule)
        is_clear = peaks.scores > self._rule.threshold + constants.SAMPLE_CLEAR_PEAK
        yx = self._backend.download(peaks.yx[is_clear]) + np.array(tile.origin, np.float32)
        counted = window.holds(yx) & ~excluded(self._settings.exclusions, self._aligned.field.fov, yx)
        return _Counted(int(counted.sum()), tile)

    def _start(self, tiles: list[Tile]) -> None:
        self._tiles = tiles
        self._solvers = [TileSolver(self._backend, tile, self._rule) for tile in tiles]
