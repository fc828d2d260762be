"""The kernels that decode, of the CPU and of CUDA, against the model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_mfish._backends.cuda import backend as cuda
from napari_mfish._backends.layout import PackedMolecules, packed_zeros, unpacked
from napari_mfish._backends.plain import PlainBackend
from napari_mfish._core.experiment import Bit
from napari_mfish._model.constants import NEGLIGIBLE, NEGLIGIBLE_IN_SEARCH
from napari_mfish._model.soft.parameters import NoiseModel, likelihood_of

from .inputs import answers, new_molecules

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
any_code = st.tuples(st.integers(1, 40), st.integers(1, 60), st.lists(st.integers(1, 6), min_size=1, max_size=3))
any_seed = st.integers(0, 2**32)
quickly = settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
EVERY_WORD = 1e-9  # as the negligible share, since the model skips none
CLOSE = {"rtol": 2e-3, "atol": 2e-3, "equal_nan": False}  # float32, through two sweeps of crowded molecules
MODEL = PlainBackend()


def panel(rng, code, density):
    """Words, and their likelihood under a model in which no two parameters are alike."""
    bits, count, weights = code
    words = np.unique(rng.random((count, bits)).argsort(axis=1) < rng.choice(weights, (count, 1)), axis=0)
    model = replace(
        NoiseModel.starting(rng.uniform(500, 2000, bits), rng.uniform(5, 20, bits), 1.3),
        dropout=rng.uniform(0.02, 0.2, bits),
        noise_scale=rng.uniform(0.8, 1.5, bits),
        density=density,
        nonspecific=rng.uniform(0.05, 0.5),
        bit_spread=rng.uniform(0.25, 0.5),
        brightness_spread=rng.uniform(0.3, 0.8),
        jitter=rng.uniform(0.15, 0.5),
        typical_width=rng.uniform(1.1, 1.6),
        width_spread=rng.uniform(0.12, 0.3),
    )
    model = replace(model, off_weights=rng.dirichlet(20 * model.off_weights[:, 0], bits).T)
    colours = [Bit("", bit // 2, str(bit % 2)) for bit in range(bits)]
    return words, likelihood_of(model, colours, words, rng.dirichlet(np.ones(len(words))))


def fluxes(rng, words, count):
    """Molecules with drop-outs and strays, some of them on autofluorescence. One in ten is no molecule."""
    lit = words[rng.integers(len(words), size=count)] & (rng.random((count, 1)) < 0.9)
    lit = (lit & (rng.random(lit.shape) < 0.92)) | (rng.random(lit.shape) < 0.02)
    return lit * rng.lognormal(0, 0.4, lit.shape) + rng.choice([0, 0, 0.3], (count, 1))


def table(code, count, seed=0):
    rng = np.random.default_rng([*code[:2], seed])
    words, likelihood = panel(rng, code, density=2.0)
    variance = rng.uniform(0.05, 0.25, code[0]) ** 2
    return rng.normal(fluxes(rng, words, count), np.sqrt(variance)), variance, likelihood


def tile(code, shape, count, seed=0):
    rng, block = np.random.default_rng([*code[:2], seed]), 3
    words, likelihood = panel(rng, code, density=0.02)
    packed, grid = new_molecules(rng, (*shape, code[0]), count, side=9)
    yx = rng.normal(unpacked(packed).yx, 0.3)
    profiles = (np.exp(-0.5 * ((np.arange(side) - yx[:, [axis]]) / 1.4) ** 2) for axis, side in enumerate(shape))
    light = np.einsum("mb,my,mx->yxb", fluxes(rng, words, count) * likelihood.gain / 12, *profiles)
    variance = rng.uniform(40, 90, (shape[0] // block, shape[1] // block, code[0]))
    return rng.normal(light, 8), variance, block, packed, grid, likelihood


def decoded(backend, flux, variance, likelihood, negligible=EVERY_WORD):
    (state, candidates, lit), _ = answers(backend, "table_posteriors", flux, variance, likelihood, negligible)
    return replace(unpacked(PackedMolecules(state, candidates, packed_zeros(np, *flux.shape).bits)), lit=lit)


def swept(backend, *arguments, negligible=EVERY_WORD):
    """Twice. In the first, no molecule has light yet. The second takes out the neighbours'."""
    return unpacked(answers(backend, "sweep", *arguments, negligible, times=2)[1][3])


def assert_same(found, expected):
    """Words whose posteriors tie may come in either order."""
    for name, wanted in vars(expected).items():
        if name == "candidates":
            ranked = np.pad(expected.posteriors, [(0, 0), (1, 1)], constant_values=[(0, 0), (2, 0)])
            clear = (ranked[:, :-2] - ranked[:, 1:-1] > 0.01) & (ranked[:, 1:-1] - ranked[:, 2:] > 0.01)
            assert np.array_equal(found.candidates[clear], wanted[clear])
            continue
        light = np.abs(expected.light).max(axis=1, keepdims=True).clip(1)
        scale = {"light": light, "light_variance": light**2}.get(name, 1)
        np.testing.assert_allclose(getattr(found, name) / scale, wanted / scale, err_msg=name, **CLOSE)
    return found.posterior


def same_posteriors(backend, *arguments):
    return assert_same(decoded(backend, *arguments), decoded(MODEL, *arguments))


def same_sweeps(backend, *arguments):
    return assert_same(swept(backend, *arguments), swept(MODEL, *arguments))


def test_every_parameter_leaves_its_starting_value_in_these_tests():
    """A new term starts switched off, and the kernels would agree with the model without it. `panel` turns it on."""
    words, varied = panel(np.random.default_rng(0), CODES["16 bits"], density=2.0)
    start = NoiseModel.starting(np.ones(16), np.ones(16), 1.3)
    starting = likelihood_of(start, [Bit("", bit, "") for bit in range(16)], words, np.ones(len(words)))
    same = {name for name in varied._fields if np.array_equal(getattr(varied, name), getattr(starting, name))}
    assert same == {"lit_bits", "usual_weight"}  # these are the code's own


@quickly
@given(code=any_code, seed=any_seed)
def test_the_posteriors_of_any_table(kernels, code, seed):
    same_posteriors(kernels, *table(code, 12, seed))


@quickly
@given(code=any_code, seed=any_seed, rows=st.integers(1, 9), columns=st.integers(1, 9))
def test_the_sweeps_of_any_tile(kernels, code, seed, rows, columns):
    same_sweeps(kernels, *tile(code, (3 * rows, 3 * columns), 1 + rows * columns // 5, seed))


@every_code
def test_posteriors(kernels, code):
    posterior = same_posteriors(kernels, *table(code, 50))
    assert posterior.min() < 0.5 < posterior.max()


@every_code
def test_sweeps(kernels, code):
    assert same_sweeps(kernels, *tile(code, (39, 30), 30)).max() > 0.5


def test_skipping_negligible_words_changes_only_doubtful_calls(kernels):
    arguments = table(CODES["16 bits"], 200)
    exact = decoded(MODEL, *arguments).posterior
    fine, rough = (
        np.abs(decoded(kernels, *arguments, n).posterior - exact) for n in (NEGLIGIBLE, NEGLIGIBLE_IN_SEARCH)
    )
    assert fine.max() < 0.01 < rough.max()
    assert rough[exact > 0.95].max() < 0.05


def test_both_kinds_of_kernel_skip_the_same_words(gpu, cpu):
    arguments = tile(CODES["16 bits"], (39, 30), 30)
    assert_same(*(swept(backend, *arguments, negligible=NEGLIGIBLE_IN_SEARCH) for backend in (gpu, cpu)))


@pytest.mark.parametrize("count", [0, 1, 33])
def test_a_table_may_be_empty_or_end_within_a_block(kernels, count):
    assert len(same_posteriors(kernels, *table(CODES["16 bits"], count))) == count


@pytest.mark.parametrize(("shape", "count"), [((3, 3), 1), ((3, 30), 4), ((30, 3), 4), ((9, 9), 6), ((21, 21), 0)])
def test_a_tile_may_be_tiny_or_empty(kernels, shape, count):
    assert len(same_sweeps(kernels, *tile(CODES["16 bits"], shape, count))) == count


@pytest.mark.parametrize("missing", [[2], [0, 5, 9, 15], list(range(16))], ids=len)
def test_bits_may_be_missing(kernels, missing):
    flux, variance, likelihood = table(CODES["16 bits"], 40)
    stack, pixel_variance, *others = tile(CODES["16 bits"], (30, 30), 20)
    variance[missing] *= 1e10
    pixel_variance[:, :5, missing] *= 1e10
    same_posteriors(kernels, flux, variance, likelihood)
    same_sweeps(kernels, stack, pixel_variance, *others)


@pytest.mark.parametrize(("factor", "noise"), [(0, 1), (-1, 1), (1e-6, 1e-12), (1e4, 1), (1, 0.01), (1, 100)])
@pytest.mark.parametrize("code", ["16 bits", "heavy words"])
def test_fluxes_may_be_far_from_the_model(kernels, code, factor, noise):
    flux, variance, likelihood = table(CODES[code], 20)
    same_posteriors(kernels, flux * factor, variance * noise, likelihood)


def test_a_flux_that_is_no_number_spoils_only_its_own_spot(gpu, monkeypatch):
    """The readers let none through. One block does the work here, so its threads go on from the spoilt spots."""
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    flux, *others = table(CODES["16 bits"], 70)
    expected = decoded(MODEL, flux[3:], *others)
    flux[0, 4], flux[1], flux[2, 9] = np.nan, np.nan, np.inf
    assert_same(decoded(gpu, flux, *others)[3:], expected)


def test_with_little_memory_a_thread_sweeps_several_squares(gpu, monkeypatch):
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    assert same_sweeps(gpu, *tile(CODES["16 bits"], (117, 126), 150)).max() > 0.5
