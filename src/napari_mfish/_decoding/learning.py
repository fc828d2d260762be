"""One step of fitting the noise model to the molecules that it found.

Each estimate is robust, and shrinks towards a shared or a starting value when the molecules are few.
"""

from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.results import Spots
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._decoding.solver import Found

_PSEUDO_COUNT = 10.0
_NEIGHBOURHOOD = 32  # pixels; the side of the squares in which density is counted


def starting_gain(spots: Spots, weight: int) -> Floats:
    """For each bit, the usual intensity of the clearer spots that seem to light it."""
    clearer = spots.intensities[spots.scores >= np.median(spots.scores)] if len(spots.scores) else spots.intensities
    if not len(clearer):
        return 10 * spots.noise
    signal = clearer / spots.noise
    lit = signal >= np.sort(signal, axis=1)[:, [-weight]]
    overall = max(float(np.median(signal[lit])), 2.0)
    own = np.log(np.maximum(_medians(signal, lit, overall), 1.0) / overall)
    gain: Floats = spots.noise * overall * np.exp(_shrunk(own, lit.sum(axis=0), 0.0))
    return gain


def learn(model: NoiseModel, found: Found, words: Bools) -> NoiseModel:
    genes = found[found.chances[:, 0] > 0.5]
    if not len(genes):
        return model
    value, variance = genes.bits[:, at.VALUE].astype(float), genes.bits[:, at.VARIANCE].astype(float)
    seen = variance < at.BLIND
    word = words[genes.words[:, 0]]
    on, off, lit = word & seen, ~word & seen, word & (genes.bits[:, at.LIT] > 0.5)
    brightness = genes.state[:, [at.BRIGHTNESS]].astype(float)
    count, start = len(genes), NoiseModel.starting(model.gain, model.glow, model.spot_width)

    # Only the brighter half sets the gains: faint specks taken for a rare word would drag its bits down.
    bright = on & (brightness >= np.median(brightness))
    relative = np.log(np.clip(_medians(value / brightness, bright, 1.0), 0.3, 3.0))
    relative = _shrunk(relative - np.median(relative), bright.sum(axis=0) * 3, 0.0)
    typical = float(np.log(brightness).mean())

    dark = (1 - genes.bits[:, at.LIT] / genes.state[:, [at.EXISTS]]).clip(0, 1) * on
    pooled = _shrunk(dark.sum() / max(on.sum(), 1), on.sum() / 4, start.dropout[0])
    dropout = _shrunk(dark.sum(axis=0) / np.maximum(on.sum(axis=0), 1), on.sum(axis=0) / 5, pooled)

    # Strays only add light, so the values below zero show the noise.
    below = off & (value < 0)
    excess = np.log(_medians(value**2 / variance, below, 0.5) / 0.5 + 1e-3)
    noise_scale = model.noise_scale * np.exp(
        _shrunk(excess, below.sum(axis=0) / 10, np.median(excess) * count / (count + 10))
    )

    # Fitting a molecule's brightness and position uses up one of its bits.
    freedom = np.broadcast_to(lit.sum(axis=1, keepdims=True), lit.shape)[lit]
    inflation = freedom / np.maximum(freedom - 1, 0.5)
    bit_spread = _spread(
        ((value - brightness) ** 2)[lit] * inflation, variance[lit], (np.maximum(value, 0) * brightness)[lit], 0.48
    )
    model = replace(
        model,
        gain=model.gain * np.exp(relative + typical),
        dropout=dropout.clip(0.01, 0.9),
        noise_scale=np.maximum(noise_scale, 0.7),
        off_weights=_off_weights(model.off_weights, value, variance, off),
        bit_spread=max(float(_shrunk(bit_spread, count, start.bit_spread)), 0.22),
        brightness_spread=max(float(_shrunk(np.log(brightness).std(), count, start.brightness_spread)), 0.3),
    )
    width = genes.state[:, at.WIDTH].astype(float)
    if not width.any():  # a table of spots
        return model
    squares = (genes.bits[:, at.OFFSET_Y] ** 2 + genes.bits[:, at.OFFSET_X] ** 2)[lit] * inflation
    jitter = _spread(squares, offset_variance(genes)[lit], np.ones(len(squares)), 1.4)
    return replace(
        model,
        jitter=max(float(_shrunk(jitter, count, start.jitter)), 0.1 * model.spot_width),
        typical_width=float(np.clip(np.median(width), 0.7 * model.spot_width, 1.4 * model.spot_width)),
        width_spread=max(
            float(_shrunk(1.48 * np.median(np.abs(np.log(width / np.median(width)))), count, start.width_spread)), 0.12
        ),
    )


def clutter_rate(found: Found) -> float:
    """The count is raised for the clutter too faint to make a peak; the floor stands for pairs left unresolved."""
    return 0.05 + 1.5 * float(found.state[:, at.CLUTTERED].sum() / (found.chances.sum() + _PSEUDO_COUNT))


def crowding(founds: list[Found]) -> float:
    """Molecules for each pixel around a molecule, so that empty parts of the fields do not count."""
    pairs, total = 0.0, 1e-9
    for found in founds:
        chance = found.chances.sum(axis=1, dtype=float)
        squares = found.zyx.astype(np.int64) // np.array([1, _NEIGHBOURHOOD, _NEIGHBOURHOOD])
        _, square = np.unique(squares @ np.array([2**40, 2**20, 1]), return_inverse=True)
        pairs += float((np.bincount(square, chance) ** 2).sum() - (chance**2).sum())
        total += float(chance.sum())
    return max(pairs / total / _NEIGHBOURHOOD**2, 1e-4)


def offset_variance(found: Found) -> Floats:
    """How much noise moves each bit's offset, along one axis."""
    value, variance = found.bits[:, at.VALUE].clip(0), found.bits[:, at.VARIANCE]
    error: Floats = 2 * found.state[:, [at.WIDTH]] ** 2 * variance / np.maximum(value**2, variance)
    return error


def _off_weights(weights: Floats, value: Floats, variance: Floats, off: Bools) -> Floats:
    """EM for the weights of the components that the kernels use for a bit that is off."""
    skew = 1 + value / np.sqrt(value**2 + variance)
    densities = np.array(
        [
            _student(value, variance, 15),
            _student(value, at.WIDE_NOISE * variance, 7),
            *(skew * _student(value, variance + scale**2, 3) for scale in at.STRAY_SCALES),
        ],
        np.float32,
    )
    start = NoiseModel.starting(np.ones(1), np.ones(1), 1.0).off_weights
    for _ in range(4):
        shares = densities * weights[:, None].astype(np.float32)
        counts = (shares * (off / (shares.sum(axis=0) + np.float32(1e-30)))).sum(axis=1, dtype=float)
        pooled = (counts.sum(axis=1, keepdims=True) + 3 * _PSEUDO_COUNT * start) / (counts.sum() + 3 * _PSEUDO_COUNT)
        weights = (counts + 3 * _PSEUDO_COUNT * pooled) / (counts.sum(axis=0) + 3 * _PSEUDO_COUNT)
    return np.maximum(weights, 0.003)


def _student(value: Floats, variance: Floats, freedom: int) -> Floats:
    peak = at.STUDENT_PEAKS[freedom]
    density: Floats = peak / np.sqrt(variance) * np.exp(-(freedom + 1) / 2 * np.log1p(value**2 / (freedom * variance)))
    return density


def _spread(squares: Floats, noise: Floats, scale: Floats, median: float) -> float:
    """The s at which squares / (noise + s^2 scale) has this median. Noisy values count for less."""
    if not len(squares):
        return 0.0
    own = (squares / median - noise) / np.maximum(scale, 1e-9)
    order = np.argsort(own)
    weight = (1 / (1 + noise / (0.1 * np.maximum(scale, 1e-9))))[order].cumsum()
    return float(np.sqrt(max(own[order[np.searchsorted(weight, weight[-1] / 2)]], 0.0)))


def _medians(values: Floats, chosen: Bools, default: float) -> Floats:
    return np.array(
        [np.median(column[rows]) if rows.any() else default for column, rows in zip(values.T, chosen.T, strict=True)]
    )


def _shrunk(estimate: Floats | float, count: Floats | float, towards: Floats | float) -> Floats:
    return np.asarray((count * estimate + _PSEUDO_COUNT * towards) / (count + _PSEUDO_COUNT))
