"""The paper's table of spots and its filters."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.experiment import SpotTable
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, SpotFilter, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._imaging.peaks import MeasuredPeaks, PeakRule, measure_peaks
from napari_mfish._imaging.tiles import UNSEEN, Window, read_tile

_DENSITY_RADIUS = 10.0
_FAR = 100.0  # pixels; the isolation of a spot with no neighbour, and the distance between planes


def find_spots(
    backend: Backend,
    aligned: AlignedField,
    windows: Sequence[Window],
    rule: PeakRule,
    settings: Settings,
    progress: Progress,
    unmixing: Floats | None = None,
) -> Spots:
    def measure(window: Window) -> MeasuredPeaks:
        return measure_peaks(backend, read_tile(backend, aligned, window, unmixing), rule)

    parts = []
    for peaks in backend.each(measure, windows):
        parts.append(peaks)
        progress(len(parts) / len(windows), "Finding peaks")
    return filter_spots(parts, aligned.field.fov, settings)


def join_spots(fields: Sequence[Spots]) -> Spots:
    filters = {
        name: SpotFilter(
            np.concatenate([spots.filters[name].values for spots in fields]),
            first.cutoff,
            np.concatenate([spots.filters[name].passed for spots in fields]),
        )
        for name, first in fields[0].filters.items()
    }
    return Spots(
        np.concatenate([spots.zyx for spots in fields]),
        np.concatenate([spots.intensities for spots in fields]),
        np.median([spots.noise for spots in fields if len(spots.zyx)] or [fields[0].noise], axis=0),
        np.concatenate([spots.scores for spots in fields]),
        filters,
    )


def filter_spots(parts: Sequence[MeasuredPeaks], fov: int, settings: Settings) -> Spots:
    zyx = np.concatenate([part.zyx for part in parts])
    shown = ~excluded(settings.exclusions, fov, zyx[:, 1:])
    zyx = zyx[shown]

    def gathered(name: str) -> Floats:
        values: Floats = np.concatenate([getattr(part, name) for part in parts])[shown]
        return values

    tree = KDTree(zyx * np.array([_FAR, 1, 1]))
    isolation = np.minimum(tree.query(tree.data, [2], distance_upper_bound=_FAR)[0][:, 0], _FAR)
    density = tree.query_ball_point(tree.data, _DENSITY_RADIUS, return_length=True) - 1.0
    symmetry, correlation, cutoffs = gathered("symmetry"), gathered("correlation"), settings.detection
    filters = {
        "isolation": SpotFilter(isolation, cutoffs.isolation, isolation >= cutoffs.isolation),
        "density": SpotFilter(density, cutoffs.density, density <= cutoffs.density),
        "symmetry": SpotFilter(symmetry, cutoffs.symmetry, symmetry >= cutoffs.symmetry),
        "correlation": SpotFilter(correlation, cutoffs.correlation, correlation >= cutoffs.correlation),
    }
    intensities = gathered("intensities")
    noise = _usual_noise(gathered("noise")) if len(zyx) else np.ones(intensities.shape[1])
    return Spots(zyx, intensities, noise, gathered("scores"), filters)


def _usual_noise(noise: Floats) -> Floats:
    """Each bit's median over the spots at which it is not missing."""
    limits = UNSEEN**0.25 * noise.min(axis=0)
    return np.array([np.median(column[column <= limit]) for column, limit in zip(noise.T, limits, strict=True)])


def table_spots(table: SpotTable, fov: int, settings: Settings) -> Spots:
    """Another program's spots, above each bit's baseline. Most of a bit's values are off, and give its noise."""
    intensities = np.asarray(table.intensities, np.float32)
    noise = np.ones(intensities.shape[1])
    if len(intensities):
        low, baseline = np.quantile(np.nan_to_num(intensities), [0.12, 0.375], axis=0)  # -1 and 0 sigma if 3/4 are off
        intensities = np.nan_to_num(intensities - baseline).astype(np.float32)
        noise = np.maximum(baseline - low, 0.01 * np.quantile(intensities.max(axis=1), 0.5) + 1e-12)
    shown = ~excluded(settings.exclusions, fov, table.zyx[:, 1:])
    scores = np.sort(intensities / noise, axis=1)[:, -4:-1].mean(axis=1)
    return Spots(table.zyx[shown], intensities[shown], noise, scores[shown], {})
