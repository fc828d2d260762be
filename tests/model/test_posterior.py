"""The soft model against its equations, worked out another way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_t, t

from napari_mfish._backends.layout import packed_zeros, unpacked
from napari_mfish._backends.molecules import decode_table
from napari_mfish._backends.plain import PlainBackend
from napari_mfish._core.experiment import Bit
from napari_mfish._model import constants
from napari_mfish._model.soft import densities, estimators, shape
from napari_mfish._model.soft.parameters import NoiseModel, likelihood_of
from napari_mfish._model.soft.posterior import Measurement, dark_components, posterior


def student(value, variance, freedom):
    return t.pdf(value, freedom, scale=np.sqrt(variance))


def plain_bits(count):
    return [Bit("", bit, "") for bit in range(count)]


def brute_force(value, variance, model, words, prior):
    weight = np.median(words.sum(axis=1))
    level = max(np.sort(value)[int(np.ceil((len(value) - weight) / 2)) - 1], 0)
    level *= level**2 / (level**2 + constants.AUTOFLUORESCENCE_DOUBT / np.sum(1 / variance))
    value, variance = value - level, variance + (constants.AUTOFLUORESCENCE_MISFIT * level) ** 2

    skew = 1 + value / np.sqrt(value**2 + variance)
    components = [student(value, variance, 15), student(value, constants.WIDE_NOISE * variance, 7)]
    components += [skew * student(value, variance + scale**2, 3) for scale in constants.STRAY_SCALES]
    off = (model.off_weights * components).sum(axis=0)
    centre = max(np.sort(value)[-3], 3 * np.sqrt(variance.min()))
    levels = centre * np.exp(constants.BRIGHTNESS_STEP * (np.arange(8) - constants.BRIGHTNESS_CENTRE))[:, None]
    lit = (1 - model.dropout) * student(value - levels, variance + model.bit_spread**2 * levels * value.clip(0), 15)
    faint = constants.FAINT_FLUX * centre
    dropped = model.dropout * (off + student(value - faint, variance + faint**2 / 2, 7)) / 2

    logs, spread = np.log(levels[:, 0]), model.brightness_spread**2
    mass = constants.BRIGHTNESS_STEP * student(logs, spread, 15)
    genes = model.density * prior * [mass @ np.where(word, lit + dropped, off).prod(axis=1) for word in words]
    share = constants.NONSPECIFIC_BITS * weight / len(value)
    dimmer = student(logs - constants.NONSPECIFIC_DIMNESS, spread + constants.NONSPECIFIC_SPREAD**2, 15)
    any_bits = constants.BRIGHTNESS_STEP * dimmer @ (share * lit + (1 - share) * off).prod(axis=1)
    return genes / (genes.sum() + model.density * model.nonspecific * any_bits + off.prod())


@pytest.mark.parametrize("bits", [11, 16, 27])
def test_posteriors_agree_with_brute_force(bits):
    rng = np.random.default_rng(bits)
    words = np.unique(rng.random((60, bits)).argsort(axis=1) < rng.choice([3, 4, 4, 4, 5], (60, 1)), axis=0)
    prior, variance = rng.dirichlet(np.ones(len(words))), rng.uniform(0.05, 0.25, bits) ** 2
    gain = rng.uniform(50, 200, bits)
    model = replace(NoiseModel.starting(gain, gain, 1.0), density=2.0, dropout=rng.uniform(0.02, 0.1, bits))
    lit = np.vstack([words[rng.integers(len(words), size=40)], rng.random((20, bits)) < 0.2])
    values = lit * rng.lognormal(0, 0.6, lit.shape) + rng.normal(0, np.sqrt(variance), lit.shape)

    spots = decode_table(PlainBackend(), values, variance, likelihood_of(model, plain_bits(bits), words, prior))
    expected = np.array([brute_force(value, variance, model, words, prior) for value in values])
    assert ((expected.max(axis=1) > 0.2) & (expected.max(axis=1) < 0.8)).any()
    assert spots.posteriors == pytest.approx(-np.sort(-expected)[:, :3], abs=1e-5)
    assert np.array_equal(spots.word, expected.argmax(axis=1))


def test_each_density_of_a_dark_bit_integrates_to_one():
    flux = np.linspace(-60, 60, 240_001)
    assert np.trapezoid(dark_components(flux, np.array(0.01)), flux) == pytest.approx(1, abs=1e-4)


def test_offsets_follow_students_density_in_two_dimensions():
    offsets = np.random.default_rng(0).normal(0, 2, (20, 2))
    expected = multivariate_t([0, 0], df=constants.OFFSET_FREEDOM).pdf(offsets)
    assert densities.offset_falloff((offsets**2).sum(axis=1)) / (2 * np.pi) == pytest.approx(expected)


def test_bits_that_lie_apart_are_strays_and_those_that_lie_together_move_the_molecule():
    words = np.eye(4, dtype=bool).repeat(4, axis=1)
    model = replace(NoiseModel.starting(np.ones(16), np.ones(16), 1.3), jitter=0.15)
    likelihood = likelihood_of(model, plain_bits(16), words, np.full(4, 0.25))
    together = np.tile([0.4, -0.3], (16, 1))
    apart = np.tile([(1.5, 0), (-1.5, 0), (0, 1.5), (0, -1.5)], (4, 1))
    one, strays = (
        posterior(Measurement(1.0 * words[2], np.full(16, 0.01), offsets, 1.3), likelihood)
        for offsets in (together, apart)
    )
    assert one.candidates[0] == 2
    assert one.posteriors[0] > 0.99
    assert one.shift == pytest.approx([0.4, -0.3], abs=0.02)
    assert one.brightness == pytest.approx(1, abs=0.15)
    assert strays.posteriors[0] < 0.05


def test_a_neighbours_share_of_the_moments_is_what_its_image_gives(monkeypatch):
    monkeypatch.setattr(shape, "SPOT_REACH", 6)  # the closed form is that of whole Gaussians
    neighbour = unpacked(packed_zeros(np, 1, 2))
    neighbour.yx[:], neighbour.width[:], neighbour.light[:] = (21.3, 18.1), 1.7, (500, 40)
    stack = np.zeros((40, 40, 2))
    shape.subtract_molecules(stack, neighbour)
    assert -stack.sum(axis=(0, 1)) == pytest.approx([500, 40])

    here = np.array([19.6, 20.2])
    measured = shape.measure_moments(-stack, here, 1.2, np.ones(2))
    left = shape.remove_neighbours(measured, here, 1.2, neighbour)
    for name in "flux", "first", "radial":
        assert np.abs(getattr(left, name)).max() < 1e-4 * np.abs(getattr(measured, name)).max()


def test_the_estimators_recover_the_parameters_of_a_table():
    rng = np.random.default_rng(0)
    words = np.unique(rng.random((40, 16)).argsort(axis=1) < 4, axis=0)
    gain, dropout = rng.uniform(60, 150, 16), np.repeat([0.03, 0.15], 8)
    lit = words[rng.integers(len(words), size=500)] & (rng.random((500, 16)) > dropout)
    brightness = rng.lognormal(0, 0.3, lit.shape) * rng.lognormal(0, 0.5, (500, 1))
    light = rng.normal(lit * gain * brightness, 4)
    model = replace(NoiseModel.starting(np.full(16, 100.0), gain, 1.0), density=10.0)
    for _ in range(4):
        likelihood = likelihood_of(model, plain_bits(16), words, np.full(len(words), 1 / len(words)))
        spots = decode_table(PlainBackend(), light / model.gain, model.noise_scale * (3 / model.gain) ** 2, likelihood)
        model = estimators.estimate(model, spots, words)
    assert model.gain == pytest.approx(gain, rel=0.17)
    assert model.dropout[:8].mean() == pytest.approx(0.03, abs=0.02)
    assert 0.09 < model.dropout[8:].mean() < 0.15  # a molecule that lost two bits is seldom among the likely calls
    assert model.bit_spread == pytest.approx(0.3, abs=0.05)
    assert model.brightness_spread == pytest.approx(0.5, abs=0.07)
    assert model.noise_scale.mean() == pytest.approx(4**2 / 3**2, rel=0.25)
