"""CUDA's kernels that decode, against the CPU's."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._backends import layout as at
from napari_mfish._backends.cuda import backend as cuda
from napari_mfish._core.experiment import Bit
from napari_mfish._decoding.noise_model import NoiseModel, likelihood

from .inputs import answers, molecules_in_cells

# Bits, words, and the weights that a word may have.
CODES = {
    "1 bit": (1, 1, [1]),
    "3 bits": (3, 3, [1, 2]),
    "11 bits of unequal weights": (11, 50, [1, 2, 3, 4, 5, 7]),
    "16 bits": (16, 140, [4]),
    "17 bits, of unequal weights": (17, 120, [3, 4]),
    "83 bits": (83, 200, [4]),
    "heavy words": (45, 30, [22]),
    "thousands of words": (30, 4000, [4, 5]),
}
every_code = pytest.mark.parametrize("code", CODES.values(), ids=CODES)
CLOSE = {"rtol": 3e-3, "atol": 3e-3}  # rounding may decide whether a word at NEGLIGIBLE is skipped


def panel(cpu, rng, code, density):
    """Words, and their likelihood under a model in which no two bits are alike."""
    bits, count, weights = code
    words = np.unique(rng.random((count, bits)).argsort(axis=1) < rng.choice(weights, (count, 1)), axis=0)
    model = replace(
        NoiseModel.starting(rng.uniform(500, 2000, bits), rng.uniform(5, 20, bits), 1.3),
        dropout=rng.uniform(0.02, 0.2, bits),
        noise_scale=rng.uniform(0.8, 1.5, bits),
        off_weights=rng.dirichlet([12, 2, 2, 2, 2], bits).T,
        density=density,
    )
    colours = [Bit("", bit // 2, str(bit % 2)) for bit in range(bits)]
    return words, likelihood(cpu, model, colours, words, rng.dirichlet(np.ones(len(words))))


def fluxes(rng, words, count):
    """Molecules with drop-outs and strays, some of them aglow. One in ten is no molecule."""
    lit = words[rng.integers(len(words), size=count)] & (rng.random((count, 1)) < 0.9)
    lit = (lit & (rng.random(lit.shape) < 0.92)) | (rng.random(lit.shape) < 0.02)
    return lit * rng.lognormal(0, 0.4, lit.shape) + rng.choice([0, 0, 0.3], (count, 1))


def table(cpu, code, count):
    rng = np.random.default_rng(code[:2])
    words, model = panel(cpu, rng, code, density=2.0)
    variances = rng.uniform(0.05, 0.25, code[0]) ** 2
    return rng.normal(fluxes(rng, words, count), np.sqrt(variances)), variances, model


def tile(cpu, code, shape, count):
    rng, block = np.random.default_rng(code[:2]), 3
    words, model = panel(cpu, rng, code, density=0.02)
    molecules, cells = molecules_in_cells(rng, (*shape, code[0]), count, cell_size=9)
    yx = rng.normal(molecules.state[:, [at.Y, at.X]], 0.3)
    profiles = (np.exp(-0.5 * ((np.arange(side) - yx[:, [axis]]) / 1.4) ** 2) for axis, side in enumerate(shape))
    light = np.einsum("mb,my,mx->yxb", fluxes(rng, words, count) * model.per_bit[at.GAIN] / 12, *profiles)
    variance = rng.uniform(40, 90, (shape[0] // block, shape[1] // block, code[0]))
    return rng.normal(light, 8), variance, block, molecules, cells, model


def assert_same_spots(found, expected):
    """Each is a state and words. Words whose posteriors tie may come in either order."""
    np.testing.assert_allclose(found[0], expected[0], equal_nan=False, **CLOSE)
    chances = np.pad(expected[0][:, at.CHANCE :], [(0, 0), (1, 1)], constant_values=[(0, 0), (2, 0)])
    clear = (chances[:, :-2] - chances[:, 1:-1] > 0.01) & (chances[:, 1:-1] - chances[:, 2:] > 0.01)
    assert np.array_equal(found[1][clear], expected[1][clear])


def same_posteriors(gpu, cpu, *arguments):
    found, expected = (answers(backend, "posteriors", *arguments)[0] for backend in (gpu, cpu))
    assert_same_spots(found, expected)
    np.testing.assert_allclose(found[2], expected[2], equal_nan=False, **CLOSE)
    return found[0][:, at.CHANCE]


def same_sweeps(gpu, cpu, *arguments):
    """In the first, no molecule has light yet. The second takes out the neighbours'."""
    found, expected = (answers(backend, "sweep", *arguments, times=2)[1][3] for backend in (gpu, cpu))
    assert_same_spots(found, expected)
    scale = np.abs(expected.bits).max(axis=2, keepdims=True).clip(1)
    scale[:, at.DOUBT] = scale[:, at.LIGHT] ** 2
    np.testing.assert_allclose(found.bits / scale, expected.bits / scale, equal_nan=False, **CLOSE)
    return found.state[:, at.CHANCE]


@every_code
def test_posteriors_agree(gpu, cpu, code):
    posterior = same_posteriors(gpu, cpu, *table(cpu, code, 70))
    assert posterior.min() < 0.5 < posterior.max()


@every_code
def test_sweeps_agree(gpu, cpu, code):
    assert same_sweeps(gpu, cpu, *tile(cpu, code, (39, 30), 30)).max() > 0.5


def test_a_larger_negligible_share_leaves_out_only_unlikely_words(gpu, cpu):
    values, variances, model = table(cpu, CODES["16 bits"], 200)
    fine = same_posteriors(gpu, cpu, values, variances, model)
    model.shared[at.NEGLIGIBLE] = 0.03
    rough = same_posteriors(gpu, cpu, values, variances, model)
    assert np.abs(rough - fine).max() > 0.01
    assert np.abs(rough - fine)[fine > 0.95].max() < 0.05


@pytest.mark.parametrize("count", [0, 1, 33])
def test_a_table_may_be_empty_or_end_within_a_block(gpu, cpu, count):
    assert len(same_posteriors(gpu, cpu, *table(cpu, CODES["16 bits"], count))) == count


@pytest.mark.parametrize(("shape", "count"), [((3, 3), 1), ((3, 30), 4), ((30, 3), 4), ((9, 9), 6), ((21, 21), 0)])
def test_a_tile_may_be_tiny_or_empty(gpu, cpu, shape, count):
    assert len(same_sweeps(gpu, cpu, *tile(cpu, CODES["16 bits"], shape, count))) == count


@pytest.mark.parametrize("blind", [[2], [0, 5, 9, 15], list(range(16))], ids=len)
def test_bits_may_be_blind(gpu, cpu, blind):
    values, variances, model = table(cpu, CODES["16 bits"], 40)
    stack, variance, *others = tile(cpu, CODES["16 bits"], (30, 30), 20)
    variances[blind] *= 1e10
    variance[:, :5, blind] *= 1e10
    same_posteriors(gpu, cpu, values, variances, model)
    same_sweeps(gpu, cpu, stack, variance, *others)


@pytest.mark.parametrize(("factor", "noise"), [(0, 1), (-1, 1), (1e-6, 1e-12), (1e4, 1), (1, 0.01), (1, 100)])
@pytest.mark.parametrize("code", ["16 bits", "heavy words"])
def test_values_may_be_far_from_the_model(gpu, cpu, code, factor, noise):
    values, variances, model = table(cpu, CODES[code], 20)
    same_posteriors(gpu, cpu, values * factor, variances * noise, model)


def test_a_value_that_is_no_number_spoils_only_its_own_spot(gpu, cpu, monkeypatch):
    """The readers let none through. One block does the work here, so its threads go on from the spoilt spots."""
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    values, *others = table(cpu, CODES["16 bits"], 70)
    expected, _ = answers(cpu, "posteriors", values[3:], *others)
    values[0, 4], values[1], values[2, 9] = np.nan, np.nan, np.inf
    found, _ = answers(gpu, "posteriors", values, *others)
    assert_same_spots([array[3:] for array in found], expected)


def test_with_little_memory_a_thread_sweeps_several_cells(gpu, cpu, monkeypatch):
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    assert same_sweeps(gpu, cpu, *tile(cpu, CODES["16 bits"], (117, 126), 150)).max() > 0.5
