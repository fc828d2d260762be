"""The kernels that decode, of the CPU and of CUDA, against the model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_mfish._backends.cuda import backend as cuda
from napari_mfish._backends.layout import PackedMolecules, packed_zeros, unpacked
from napari_mfish._backends.plain import PlainBackend
from napari_mfish._core.experiment import Bit
from napari_mfish._model.constants import FOCAL_DEPTH_RANGE, LEAST_OFF_WEIGHT, NEGLIGIBLE, NEGLIGIBLE_IN_SEARCH
from napari_mfish._model.soft.optics import Optics
from napari_mfish._model.soft.parameters import Likelihood, NoiseModel, likelihood_of
from napari_mfish._model.soft.shape import subtract_molecules

from ..memory import remembered
from .inputs import FLAT, STACKS, Depth, answers, new_molecules, odd_optics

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
every_stack = pytest.mark.parametrize("depth", STACKS.values(), ids=STACKS)
any_depth = st.builds(Depth, st.integers(1, 6), st.floats(*FOCAL_DEPTH_RANGE))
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
        dim_share=rng.uniform(0.1, 0.4),
        added=rng.uniform(0.05, 0.3),
        lump_misfit=rng.uniform(0.7, 1.4),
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
    variance = (rng.uniform(0.05, 0.2, code[0]) * rng.uniform(0.8, 1.4, (count, 1))) ** 2
    return rng.normal(fluxes(rng, words, count), np.sqrt(variance)), variance, likelihood


def tile(code, shape, count, seed=0, depth=FLAT):
    """The molecules that lit it lie a little off those that are to be fitted, and some of their bits are wide."""
    rng, block = np.random.default_rng([*code[:2], seed]), 3
    words, likelihood = panel(rng, code, density=0.02)
    optics = odd_optics(rng, depth, code[0])
    stack = rng.normal(0, 8, (depth.planes, *shape, code[0]))
    packed, grid = new_molecules(rng, stack.shape, count, 9, optics)
    new = unpacked(packed)
    true = replace(new, z=rng.normal(new.z, depth.focal_depth), yx=rng.normal(new.yx, 0.3))
    light = fluxes(rng, words, count) * likelihood.gain
    is_wide = rng.random(light.shape) < 0.05
    for width, chosen in (1.4, ~is_wide), (2.5, is_wide):
        subtract_molecules(stack, replace(true, width=np.full(count, width), light=-light * chosen), optics, grid.side)
    variance = rng.uniform(40, 90, (depth.planes, shape[0] // block, shape[1] // block, code[0]))
    return stack, variance, block, packed, grid, likelihood, optics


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


# The model is slow, and each back end is compared with it on the same input.
decoded_by_model = remembered(partial(decoded, MODEL))
swept_by_model = remembered(partial(swept, MODEL))


def same_posteriors(backend, *arguments):
    return assert_same(decoded(backend, *arguments), decoded_by_model(*arguments))


def same_sweeps(backend, *arguments):
    return assert_same(swept(backend, *arguments), swept_by_model(*arguments))


def test_every_parameter_leaves_its_starting_value_in_these_tests():
    """A new term starts switched off, and the kernels would agree with the model without it. `panel` turns it on."""
    words, varied = panel(np.random.default_rng(0), CODES["16 bits"], density=2.0)
    start = NoiseModel.starting(np.ones(16), np.ones(16), 1.3)
    starting = likelihood_of(start, [Bit("", bit, "") for bit in range(16)], words, np.ones(len(words)))
    same = {name for name in varied._fields if np.array_equal(getattr(varied, name), getattr(starting, name))}
    assert same == {"lit_bits", "usual_weight"}  # these are the code's own


def fitted_and_subtracted(backend, stack, variance, block, packed, grid, likelihood, optics):
    """All that depends on the likelihood and the optics."""
    fitted = answers(backend, "sweep", stack, variance, block, packed, grid, likelihood, optics, EVERY_WORD, times=2)
    packed = fitted[1][3]
    return unpacked(packed), answers(backend, "subtract_molecules", stack, packed, grid, optics)[1][0]


@pytest.mark.parametrize("name", Likelihood._fields + Optics._fields)
def test_a_kernel_that_misread_any_field_would_fail_these_tests(cpu, name):
    *others, likelihood, optics = tile(CODES["16 bits"], (30, 27), 25, depth=STACKS["planes a focal depth apart"])

    def misread(fields):
        if name not in fields._fields:
            return fields
        value = getattr(fields, name)
        wrong = np.roll(value, 1, axis=1) if name == "lit_bits" else (0.7 * value).astype(value.dtype)
        return fields._replace(**{name: wrong})

    expected, expected_stack = fitted_and_subtracted(cpu, *others, likelihood, optics)
    found, found_stack = fitted_and_subtracted(cpu, *others, misread(likelihood), misread(optics))
    with pytest.raises(AssertionError):
        assert_same(found, expected)
        np.testing.assert_allclose(found_stack, expected_stack, **CLOSE)


@quickly
@given(code=any_code, seed=any_seed)
def test_the_posteriors_of_any_table(kernels, code, seed):
    same_posteriors(kernels, *table(code, 12, seed))


@quickly
@given(code=any_code, seed=any_seed, rows=st.integers(1, 9), columns=st.integers(1, 9), depth=any_depth)
def test_the_sweeps_of_any_tile(kernels, code, seed, rows, columns, depth):
    same_sweeps(kernels, *tile(code, (3 * rows, 3 * columns), 1 + rows * columns // 5, seed, depth))


@every_code
def test_posteriors(kernels, code):
    posterior = same_posteriors(kernels, *table(code, 50))
    assert posterior.min() < 0.5 < posterior.max()


@every_code
def test_sweeps(kernels, code):
    assert same_sweeps(kernels, *tile(code, (39, 30), 30)).max() > 0.5


@every_stack
@pytest.mark.parametrize("code", ["16 bits", "17 bits, of unequal weights"])
def test_sweeps_of_a_stack(kernels, code, depth):
    arguments = tile(CODES[code], (30, 27), 25, depth=depth)
    found = swept(kernels, *arguments)
    assert_same(found, swept_by_model(*arguments))
    depths = found.z[found.posterior > 0.5]
    assert depths.min() < 0 or depths.max() > depth.planes - 1


def test_a_depth_beyond_the_optics_counts_as_their_last(kernels):
    """The kernels check no bounds, so any other level would be read from beyond the tables."""
    arguments = tile(CODES["16 bits"], (18, 18), 8, depth=STACKS["two planes"])
    depths = unpacked(arguments[3]).z
    optics = arguments[-1]
    depths[:4] = np.tile([optics.lowest_level, optics.highest_level], 2) / optics.levels_per_plane
    expected = swept(MODEL, *arguments)
    depths[:4] *= 1000
    found = swept(kernels, *arguments)
    kept = expected.brightness > 0
    assert kept[:4].any()
    assert_same(found[kept], expected[kept])


def test_skipping_negligible_words_changes_only_doubtful_calls(kernels):
    arguments = table(CODES["16 bits"], 200)
    exact = decoded(MODEL, *arguments).posterior
    fine, rough = (
        np.abs(decoded(kernels, *arguments, n).posterior - exact) for n in (NEGLIGIBLE, NEGLIGIBLE_IN_SEARCH)
    )
    assert fine.max() < 0.01 < rough.max()
    assert rough[exact > 0.95].max() < 0.05


def test_both_kinds_of_kernel_skip_the_same_words(gpu, cpu):
    arguments = tile(CODES["16 bits"], (39, 30), 30, depth=STACKS["two planes"])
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
    variance[::2, missing] *= 1e10
    pixel_variance[:, :, :5, missing] *= 1e10
    same_posteriors(kernels, flux, variance, likelihood)
    same_sweeps(kernels, stack, pixel_variance, *others)


@pytest.mark.parametrize("planes", [[0], [1, 2], [0, 1, 2, 3]], ids=len)
@pytest.mark.parametrize("focal_depth", [0.15, 1.5])
def test_planes_of_some_bits_may_be_missing(kernels, focal_depth, planes):
    stack, variance, *others = tile(CODES["17 bits, of unequal weights"], (21, 21), 12, depth=Depth(4, focal_depth))
    variance[planes, ..., ::4] *= 1e10
    assert same_sweeps(kernels, stack, variance, *others).max() > 0.5


def test_a_bit_may_be_in_focus_where_no_plane_sees_it(kernels):
    *others, optics = tile(CODES["17 bits, of unequal weights"], (21, 21), 12, depth=STACKS["two planes"])
    optics.overlap[..., [3, 16]] = 0
    assert same_sweeps(kernels, *others, optics).max() > 0.5


def test_a_word_is_not_skipped_for_one_whose_bound_is_as_high(kernels):
    """The bounds of heavy words with clear bits all reach the largest, and so the first word is tried first."""
    words = np.array([np.roll(np.arange(45) < 22, step) for step in (0, 1)])
    model = replace(NoiseModel.starting(np.ones(45), np.ones(45), 1.3), density=2.0, added=0.3)
    model.off_weights[1:] = LEAST_OFF_WEIGHT
    likelihood = likelihood_of(model, [Bit("", bit, "") for bit in range(45)], words, np.full(2, 0.5))
    assert decoded(kernels, 1.0 * words, np.full(words.shape, 1e-3), likelihood).word.tolist() == [0, 1]


@pytest.mark.parametrize(("factor", "noise"), [(0, 1), (-1, 1), (1e-6, 1e-12), (1e4, 1), (1, 0.01), (1, 100)])
@pytest.mark.parametrize("code", ["16 bits", "heavy words"])
def test_fluxes_may_be_far_from_the_model(kernels, code, factor, noise):
    flux, variance, likelihood = table(CODES[code], 20)
    same_posteriors(kernels, flux * factor, variance * noise, likelihood)


@pytest.mark.parametrize(("factor", "noise"), [(0, 1), (-1, 1), (1e-6, 1e-12), (1e3, 1e3), (1, 0.01), (1, 1e4)])
def test_a_stack_may_be_far_from_the_model(kernels, factor, noise):
    stack, variance, *others = tile(CODES["17 bits, of unequal weights"], (21, 21), 8, depth=Depth(4, 1.0))
    same_sweeps(kernels, stack * factor, variance * noise, *others)


@pytest.mark.parametrize(("apart", "kept"), [(1, 1), (4, 2)])
def test_a_new_molecule_above_one_with_its_word_is_a_duplicate_only_if_near(kernels, apart, kept):
    stack, variance, block, packed, grid, likelihood, optics = tile(CODES["16 bits"], (9, 9), 2, depth=Depth(8, 1.0))
    new = unpacked(packed)
    new.z[:], new.yx[:] = (2, 2 + apart), [(4, 3.3), (4.2, 5)]
    stack[:] = 0
    subtract_molecules(stack, replace(new, light=np.tile(-likelihood.gain * likelihood.words[0], (2, 1))), optics, 9)
    assert (same_sweeps(kernels, stack, variance, block, packed, grid, likelihood, optics) > 0.5).sum() == kept


def test_a_flux_that_is_no_number_spoils_only_its_own_spot(gpu, monkeypatch):
    """The readers let none through. One block does the work here, so its threads go on from the spoilt spots."""
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    flux, variance, likelihood = table(CODES["16 bits"], 70)
    expected = decoded(MODEL, flux[3:], variance[3:], likelihood)
    flux[0, 4], flux[1], flux[2, 9] = np.nan, np.nan, np.inf
    assert_same(decoded(gpu, flux, variance, likelihood)[3:], expected)


def test_with_little_memory_a_thread_sweeps_several_squares(gpu, monkeypatch):
    monkeypatch.setattr(cuda, "_MOST_SCRATCH_BYTES", 0)
    assert same_sweeps(gpu, *tile(CODES["16 bits"], (117, 126), 150, depth=STACKS["two planes"])).max() > 0.5
