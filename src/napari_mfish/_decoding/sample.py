"""The part of a field on which the model is fitted."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Likelihood
from napari_mfish._core.arrays import Floats
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.results import AlignedField, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.solver import Found, TileSolver
from napari_mfish._imaging.peaks import PeakRule, measure_peaks, tile_peaks
from napari_mfish._imaging.spots import filter_spots
from napari_mfish._imaging.tiles import Tile, Window, cover_field, read_tile

SAMPLE_SIDE = 256
_FEWEST_PEAKS = 20  # in a window, for it to count as tissue


def with_optics(aligned: AlignedField, spot_width: float, distortion: Floats) -> AlignedField:
    """With what the experiment's fields share in place of its own measurements."""
    if aligned.reference != "none":
        aligned = replace(aligned, registration=replace(aligned.registration, distortion=distortion))
    return replace(aligned, spot_width=spot_width)


def spread_windows(aligned: AlignedField) -> list[Window]:
    """All of a field's windows: the central one, then always the one furthest from those before."""
    windows = cover_field(aligned, SAMPLE_SIDE)
    planes, height, width = aligned.field.images[0].shape
    centres = np.array(
        [((w.z + 0.5) / planes, (w.top + w.bottom) / (2 * height), (w.left + w.right) / (2 * width)) for w in windows]
    )
    # The edges are kept for later: they are dimmer, and further from being registered.
    inner = 1 - 1.6 * np.abs(centres - 0.5).max(axis=1)
    order, distance = [int(inner.argmax())], np.full(len(windows), np.inf)
    for _ in range(min(len(windows), 256) - 1):
        distance = np.minimum(distance, np.linalg.norm(centres - centres[order[-1]], axis=1))
        order.append(int((distance * inner).argmax()))
    return [windows[index] for index in order]


@dataclass(eq=False)
class FieldSample:
    backend: Backend
    aligned: AlignedField
    settings: Settings
    rule: PeakRule
    tiles: list[Tile] = field(default_factory=list)
    solvers: list[TileSolver] = field(default_factory=list)

    def choose(self, peaks: int, most: int, unmixing: Floats | None) -> None:
        """Take windows with tissue in them, until they hold this many clear peaks or are `most` in number."""
        fov, counted = self.aligned.field.fov, list[tuple[int, Tile]]()

        def count(window: Window) -> tuple[int, Tile]:
            tile = read_tile(self.backend, self.aligned, window, unmixing)
            found = tile_peaks(self.backend, tile, self.rule)
            clear = self.backend.download(found.yx[found.scores > self.rule.threshold + 0.5])
            clear = clear + np.array(tile.origin, np.float32)
            return int((window.holds(clear) & ~excluded(self.settings.exclusions, fov, clear)).sum()), tile

        windows = spread_windows(self.aligned)[: 4 * most + 16]
        for start in range(0, len(windows), 2):
            counted += self.backend.each(count, windows[start : start + 2])
            counted = sorted(counted, key=lambda entry: -entry[0])[:most]
            counts = [found for found, _ in counted]
            if sum(counts) >= peaks or (len(counts) == most and counts[-1] >= _FEWEST_PEAKS):
                break
        counted = counted[: max(sum(map(bool, counts)), 1)]
        self._start([tile for _, tile in counted])

    def reread(self, aligned: AlignedField, unmixing: Floats | None) -> None:
        """Start afresh, since molecules fitted to misregistered bits would stay split."""
        self.aligned, windows = aligned, [tile.window for tile in self.tiles]
        self._start([])
        self._start(list(self.backend.each(lambda window: read_tile(self.backend, aligned, window, unmixing), windows)))

    def look(self, likelihood: Likelihood, times: int) -> Found:
        def solve(solver: TileSolver) -> Found:
            for _ in range(times):
                solver.look(likelihood)
            return solver.found()

        found = Found.joined(list(self.backend.each(solve, self.solvers)))
        return found[~excluded(self.settings.exclusions, self.aligned.field.fov, found.zyx[:, 1:])]

    def spots(self) -> Spots:
        parts = list(self.backend.each(lambda tile: measure_peaks(self.backend, tile, self.rule), self.tiles))
        return filter_spots(parts, self.aligned.field.fov, self.settings)

    def _start(self, tiles: list[Tile]) -> None:
        self.tiles, self.solvers = tiles, [TileSolver(self.backend, tile, self.rule) for tile in tiles]
