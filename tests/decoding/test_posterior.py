"""The soft posterior against the model as the manual states it, by brute force in float64."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu.backend import CpuBackend
from napari_mfish._core.experiment import Bit
from napari_mfish._decoding.noise_model import NoiseModel, likelihood
from napari_mfish._decoding.solver import table_posteriors


def student(value, variance, freedom):
    return t.pdf(value, freedom, scale=np.sqrt(variance))


def brute_force(value, variance, model, words, prior):
    weight = np.median(words.sum(axis=1))
    glow = max(np.sort(value)[int(np.ceil((len(value) - weight) / 2)) - 1], 0)
    glow *= glow**2 / (glow**2 + at.GLOW_DOUBT / np.sum(1 / variance))
    value, variance = value - glow, variance + (at.GLOW_MISFIT * glow) ** 2

    skew = 1 + value / np.sqrt(value**2 + variance)
    components = [student(value, variance, 15), student(value, at.WIDE_NOISE * variance, 7)]
    components += [skew * student(value, variance + scale**2, 3) for scale in at.STRAY_SCALES]
    off = (model.off_weights * components).sum(axis=0)
    centre = max(np.sort(value)[-3], 3 * np.sqrt(variance.min()))
    levels = centre * np.exp(at.GRID_STEP * (np.arange(at.GRID_POINTS) - at.GRID_CENTRE))[:, None]
    lit = (1 - model.dropout) * student(value - levels, variance + model.bit_spread**2 * levels * value.clip(0), 15)
    faint = at.FAINT * centre
    dropped = model.dropout * (off + student(value - faint, variance + faint**2 / 2, 7)) / 2

    logs, spread = np.log(levels[:, 0]), model.brightness_spread**2
    mass = at.GRID_STEP * student(logs, spread, 15)
    genes = model.density * prior * [mass @ np.where(word, lit + dropped, off).prod(axis=1) for word in words]
    share = 0.6 * weight / len(value)
    dimmer = at.GRID_STEP * student(logs - at.CLUTTER_DIMNESS, spread + at.CLUTTER_SPREAD**2, 15)
    clutter = model.density * model.clutter * dimmer @ (share * lit + (1 - share) * off).prod(axis=1)
    return genes / (genes.sum() + clutter + off.prod())


@pytest.mark.parametrize("bits", [11, 16, 27])
def test_posteriors_agree_with_brute_force(bits):
    rng = np.random.default_rng(bits)
    words = np.unique(rng.random((60, bits)).argsort(axis=1) < rng.choice([3, 4, 4, 4, 5], (60, 1)), axis=0)
    prior, variance = rng.dirichlet(np.ones(len(words))), rng.uniform(0.05, 0.25, bits) ** 2
    gain = rng.uniform(50, 200, bits)
    model = replace(NoiseModel.starting(gain, gain, 1.0), density=2.0, dropout=rng.uniform(0.02, 0.1, bits))
    lit = np.vstack([words[rng.integers(len(words), size=40)], rng.random((20, bits)) < 0.2])
    values = lit * rng.lognormal(0, 0.6, lit.shape) + rng.normal(0, np.sqrt(variance), lit.shape)

    backend = CpuBackend("")
    fitted = likelihood(backend, model, [Bit("", bit, "") for bit in range(bits)], words, prior)
    state, candidates, _ = table_posteriors(backend, values * gain, variance, fitted)
    expected = np.array([brute_force(value, variance, model, words, prior) for value in values])
    assert ((expected.max(axis=1) > 0.2) & (expected.max(axis=1) < 0.8)).any()
    assert state[:, at.CHANCE :] == pytest.approx(-np.sort(-expected)[:, :3], abs=0.01)
    clear = expected.max(axis=1) > 0.5
    assert np.array_equal(candidates[clear, 0], expected.argmax(axis=1)[clear])
