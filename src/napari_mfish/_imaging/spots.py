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
from napari_mfish._imaging.table_noise import baseline_and_noise
from napari_mfish._imaging.tiles import MISSING_VARIANCE, Window, read_tile

_DENSITY_RADIUS = 10.0  # pixels within which a spot's neighbours are counted
_FAR = 100.0  # pixels; the isolation of a spot with no neighbour, and the distance between planes
_MISSING_NOISE = MISSING_VARIANCE**0.25  # times a bit's least noise; halfway to a missing bit's, on a log scale

_SCORED_RANKS = slice(-4, -1)  # a table's second to fourth brightest bits, as in an image


def find_spots(
    backend: Backend,
    aligned: AlignedField,
    windows: Sequence[Window],
    rule: PeakRule,
    settings: Settings,
    progress: Progress,
    unmixing: Floats | None = None,
) -> Spots:
    """The peaks in some windows of a field, measured and filtered.

    Parameters
    ----------
    backend
        Which does the work.
    aligned, windows
        The field, and the parts of it to search.
    rule
        What counts as a peak.
    settings
        Its exclusions and the filters' cut-offs are read.
    progress
        Called after each window.
    unmixing
        As `read_tile` takes it.
    """

    def measure(window: Window) -> MeasuredPeaks:
        return measure_peaks(backend, read_tile(backend, aligned, window, unmixing), rule)

    parts = []
    for peaks in backend.each(measure, windows):
        parts.append(peaks)
        progress(len(parts) / len(windows), "Finding peaks")
    return filter_spots(parts, aligned.field.fov, settings)


def join_spots(fields: Sequence[Spots]) -> Spots:
    """The spots of several `fields` as one table, with the median of their noise."""
    filters = {
        name: SpotFilter(
            np.concatenate([spots.filters[name].values for spots in fields]),
            first.cutoff,
            np.concatenate([spots.filters[name].passed for spots in fields]),
        )
        for name, first in fields[0].filters.items()
    }
    noises = [spots.noise for spots in fields if len(spots.zyx)] or [fields[0].noise]
    return Spots(
        np.concatenate([spots.zyx for spots in fields]),
        np.concatenate([spots.intensities for spots in fields]),
        _median_noise(np.array(noises)),
        np.concatenate([spots.scores for spots in fields]),
        filters,
    )


def filter_spots(parts: Sequence[MeasuredPeaks], fov: int, settings: Settings) -> Spots:
    """The peaks that are not masked out, with what each of the paper's four filters says of them.

    Parameters
    ----------
    parts
        The peaks of each tile of one field.
    fov
        That field's number.
    settings
        Its exclusions and the filters' cut-offs are read.
    """
    zyx = np.concatenate([part.zyx for part in parts])
    included = ~excluded(settings.exclusions, fov, zyx[:, 1:])
    zyx = zyx[included]
    scores = np.concatenate([part.scores for part in parts])[included]
    intensities = np.concatenate([part.intensities for part in parts])[included]
    noise = np.concatenate([part.noise for part in parts])[included]
    symmetry = np.concatenate([part.symmetry for part in parts])[included]
    correlation = np.concatenate([part.correlation for part in parts])[included]

    tree = KDTree(zyx * np.array([_FAR, 1, 1]))
    distances, _ = tree.query(tree.data, [2], distance_upper_bound=_FAR)  # the nearest is the spot itself
    isolation = np.minimum(distances[:, 0], _FAR)
    density = tree.query_ball_point(tree.data, _DENSITY_RADIUS, return_length=True) - 1.0
    cutoffs = settings.detection
    filters = {
        "isolation": SpotFilter(isolation, cutoffs.isolation, isolation >= cutoffs.isolation),
        "density": SpotFilter(density, cutoffs.density, density <= cutoffs.density),
        "symmetry": SpotFilter(symmetry, cutoffs.symmetry, symmetry >= cutoffs.symmetry),
        "correlation": SpotFilter(correlation, cutoffs.correlation, correlation >= cutoffs.correlation),
    }
    return Spots(zyx, intensities, _median_noise(noise), scores, filters)


def _median_noise(noise: Floats) -> Floats:
    """Each bit's median over the spots, or the fields, in which it is not missing."""
    if not len(noise):
        return np.ones(noise.shape[1])
    return np.array([np.median(column[column <= _MISSING_NOISE * column.min()]) for column in noise.T])


def table_spots(table: SpotTable, fov: int, settings: Settings) -> Spots:
    """Another program's spots, above each bit's baseline. Most of a bit's values are off, and give its noise.

    Parameters
    ----------
    table
        Positions, and intensities (spots, bits) in any unit.
    fov
        The field's number.
    settings
        Its exclusions are read.
    """
    intensities = np.asarray(table.intensities, np.float32)
    noise: Floats = np.ones(intensities.shape[1])
    if len(intensities):
        baseline, noise = baseline_and_noise(np.nan_to_num(intensities))
        intensities = np.nan_to_num(intensities - baseline).astype(np.float32)
    included = ~excluded(settings.exclusions, fov, table.zyx[:, 1:])
    scores = np.sort(intensities / noise, axis=1)[:, _SCORED_RANKS].mean(axis=1)
    return Spots(table.zyx[included], intensities[included], noise, scores[included], {})
