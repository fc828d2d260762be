"""Whole decodes and evaluations through CuPy give what the CPU gives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_mfish._backends import layout as at
from napari_mfish._backends.cuda.backend import CudaBackend
from napari_mfish._backends.cuda.source import KERNELS
from napari_mfish._backends.selection import run_on
from napari_mfish._core.experiment import SpotTable
from napari_mfish._core.progress import silent
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._decoding.calling import FieldDecoder
from napari_mfish._design.codes.construction import constant_weight_code
from napari_mfish._design.rates.evaluation import evaluate
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import reads_for
from napari_mfish._model.constants import CANDIDATES
from napari_mfish._model.paper.channel import Channel
from napari_mfish._pipeline import stages
from napari_mfish._simulation.scene import Optics, Scene, simulate

from .signatures import misuses

CPU, CUDA = Settings(backend="cpu"), Settings(backend="cuda")


@pytest.fixture(scope="module")
def scene():
    """Its colours leak into each other, so that unmixing runs too."""
    return simulate(Scene(shape=(72, 88), cell_radius=30, density=0.015, crosstalk=0.15), seed=2)


@pytest.fixture(scope="module")
def aligned(scene):
    return stages.align(scene.experiment.load(0), CPU)


@pytest.fixture(scope="module")
def model(scene, aligned):
    return stages.fit_model(scene.experiment, scene.codebook, CPU, fields=[aligned])


@pytest.fixture(scope="module")
def table(scene):
    rng = np.random.default_rng(0)
    lit = scene.codebook.words[rng.integers(40, size=500)]
    intensities = lit * rng.lognormal(5, 0.4, lit.shape) + rng.normal(100, 25, lit.shape)
    intensities[7, 3] = np.nan
    spots = SpotTable(intensities, rng.uniform(0, 500, (len(lit), 3)) * [0, 1, 1])
    return stages.align(replace(scene.experiment.load(0), images=(), table=spots), CPU)


def fit_and_decode(scene, aligned, settings):
    model = stages.fit_model(scene.experiment, scene.codebook, settings, fields=[aligned])
    return stages.decode_field(aligned, model, scene.codebook, settings)


@pytest.fixture(scope="module")
def on_cuda():
    """Fits and decodes a field once with each kind of CuPy. Gives the calls, and what a stand-in was asked to do."""
    done = {}

    def run(cupy, scene, aligned):
        key = (type(cupy), aligned)
        if key not in done:
            done[key] = fit_and_decode(scene, aligned, CUDA), set(getattr(cupy, "uses", ()))
        return done[key]

    return run


def assert_same_calls(found, expected, at_least=40):
    """Each likely call of either back end is also the other's."""
    assert (found.backend[:5], expected.backend[:4]) == ("cuda:", "cpu:")
    for one, other in (found, expected), (expected, found):
        likely = one.posterior > 0.5
        places = (np.column_stack([calls.zyx, 10.0 * calls.word]) for calls in (other, one))
        distance, twin = KDTree(next(places)).query(next(places)[likely])
        assert likely.sum() >= at_least
        assert distance.max() < 0.02
        assert other.posterior[twin] == pytest.approx(one.posterior[likely], abs=0.01)
        assert other.intensities[twin] == pytest.approx(one.intensities[likely], rel=0.01, abs=1)


def evaluation(backend, decoder, samples):
    rng = np.random.default_rng(0)
    words = constant_weight_code(10, 4, 4)
    is_gene = np.arange(len(words)) >= 3
    prior = is_gene * rng.lognormal(0, 1.5, len(words))
    panel = Panel(words, prior / prior.sum(), is_gene, Channel(np.full(10, 0.04), np.full(10, 0.1)))
    reads = reads_for(panel, samples=samples)
    return run_on(backend, lambda on: evaluate(panel, reads, decoder, on, thresholds=(0.0, 0.5), with_confusion=True))


def test_a_field_is_fitted_and_decoded_alike(any_cupy, on_cuda, scene, aligned, model):
    assert model.soft["crosstalk"].any()
    calls, _ = on_cuda(any_cupy, scene, aligned)
    assert_same_calls(calls, stages.decode_field(aligned, model, scene.codebook, CPU))


@pytest.mark.parametrize("decoder", ["gmm", "map"])
def test_a_decoder_of_the_paper_calls_alike(any_cupy, scene, aligned, model, decoder):
    both = (replace(settings, decoding=DecodingSettings(decoder=decoder)) for settings in (CUDA, CPU))
    assert_same_calls(*(stages.decode_field(aligned, model, scene.codebook, one) for one in both), at_least=15)


def test_a_field_with_a_blind_bit_and_pixels_that_are_no_numbers_is_decoded_alike(any_cupy, scene, model):
    field = scene.experiment.load(0)
    images = np.array(field.images, np.float32)
    images[3], images[5, :, 20:30, 40:60], images[6, 0, 50, 50] = np.nan, np.nan, np.inf
    aligned = stages.align(replace(field, images=tuple(images)), CPU)
    assert not aligned.usable[3]
    assert_same_calls(*(stages.decode_field(aligned, model, scene.codebook, settings) for settings in (CUDA, CPU)))


@pytest.fixture(scope="module")
def troubled():
    """A scene, its field and its model, for which every step of reading a tile has work."""
    troubles = {"rotation": 1.0, "warp": 1.0, "carry_over": 0.3, "lipofuscin": 2, "vignetting": 0.5, "hot_pixels": 5}
    scene = simulate(Scene(shape=(128, 128), cell_radius=30, density=0.012, **troubles), seed=2)
    aligned = stages.align(scene.experiment.load(0), CPU)
    model = stages.fit_model(scene.experiment, scene.codebook, CPU, fields=[aligned])
    staining = np.zeros(aligned.registration.motion.shape[:3])
    staining[:4, :, 2] = 0.3
    unstained = np.where(np.roll(staining, 3, axis=2) > 0, 1.0, -1.0)
    return scene, replace(aligned, staining=staining, unstained=unstained), model


def test_a_real_slide_is_decoded_alike(any_cupy, troubled):
    scene, aligned, model = troubled
    assert aligned.clump_spectrum is not None and model.soft["carry_over"].any()
    assert_same_calls(*(stages.decode_field(aligned, model, scene.codebook, settings) for settings in (CUDA, CPU)))


@pytest.fixture(scope="module")
def deep():
    """A stack, its field and its model. Its rounds are out of focus by up to a plane and more."""
    depth = {"planes": 5, "z_step": 0.4, "optics": Optics(), "overhang": 0.3, "focus_drift": 0.2}
    scene = simulate(Scene(shape=(64, 72), cell_radius=30, density=0.004, crosstalk=0.15, **depth), seed=2)
    aligned = stages.align(scene.experiment.load(0), CPU)
    return scene, aligned, stages.fit_model(scene.experiment, scene.codebook, CPU, fields=[aligned])


def test_a_stack_is_fitted_and_decoded_alike(any_cupy, on_cuda, deep):
    scene, aligned, model = deep
    calls, _ = on_cuda(any_cupy, scene, aligned)
    assert_same_calls(calls, stages.decode_field(aligned, model, scene.codebook, CPU))


def test_a_stack_with_missing_planes_is_decoded_alike(any_cupy, deep):
    scene, aligned, model = deep
    focus = aligned.registration.focus + np.repeat([0, 1, 0, -1], [12, 1, 2, 1])
    aligned = replace(aligned, registration=replace(aligned.registration, focus=focus))
    assert_same_calls(*(stages.decode_field(aligned, model, scene.codebook, settings) for settings in (CUDA, CPU)))


def test_a_stack_leaves_the_same_residual(any_cupy, deep):
    scene, aligned, model = deep

    def residuals(backend):
        of_field = FieldDecoder(backend, aligned, model, scene.codebook, CPU).residuals(aligned)
        return of_field.around(np.array([30, 40])).residual, of_field.largest(silent)

    for found, expected in zip(run_on("cuda", residuals), run_on("cpu", residuals), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.02 * expected.max())


def test_a_field_without_spots_has_no_calls(any_cupy, scene):
    field = scene.experiment.load(0)
    aligned = stages.align(replace(field, images=tuple(np.full((16, 1, 20, 20), 100.0)), beads={}, stains=()), CPU)
    assert len(fit_and_decode(scene, aligned, CUDA).zyx) == 0


def test_a_table_is_fitted_and_decoded_alike(any_cupy, scene, table):
    assert_same_calls(*(fit_and_decode(scene, table, settings) for settings in (CUDA, CPU)), at_least=400)


@pytest.mark.parametrize("samples", [None, 3000])
@pytest.mark.parametrize("decoder", ["map", "mle", "moffitt"])
def test_the_designer_predicts_alike(any_cupy, decoder, samples):
    for found, expected in zip(*(evaluation(name, decoder, samples) for name in ("cuda", "cpu")), strict=True):
        assert np.array_equal(found.owners, expected.owners)
        assert found.confusion == pytest.approx(expected.confusion, abs=1e-9)
        for name, rate in vars(expected.rates).items():
            assert getattr(found.rates, name) == pytest.approx(rate, abs=1e-9, nan_ok=True)


def unregistered(aligned):
    return replace(aligned, registration=replace(aligned.registration, reference="none"), clump_spectrum=None)


NO_CALLS = CallTable(np.zeros((0, 3)), np.zeros((0, CANDIDATES), int), np.zeros((0, CANDIDATES)), np.zeros((0, 16)))


def test_images_go_up_once_and_only_molecules_come_down(stand_in, scene, aligned, model, monkeypatch):
    monkeypatch.setattr(FieldDecoder, "displaced_calls", lambda *_, **__: NO_CALLS)  # the checks read a part again
    run_on("cuda", lambda backend: None)
    del stand_in.uploads[:], stand_in.downloads[:], stand_in.launches[:]
    stages.decode_field(unregistered(aligned), model, scene.codebook, CUDA)
    assert set(stand_in.launches) == set(KERNELS) - {"table_posteriors", "sum_planes"}
    assert sum(np.prod(shape) >= 72 * 88 * 16 for shape in stand_in.uploads) == 1
    tables = [shape[1:] for shape in stand_in.downloads if len(shape) > 1]
    assert tables == [(at.STATE_COLUMNS,), (CANDIDATES,), (at.BIT_ROWS, 16)]
    assert max(shape[0] for shape in stand_in.downloads if shape) < 10 * len(scene.truth)


def test_a_table_goes_in_chunks_that_fit_the_free_memory(stand_in, scene, table):
    model = stages.fit_model(scene.experiment, scene.codebook, CPU, fields=[table])
    whole = stages.decode_field(table, model, scene.codebook, CUDA)
    stand_in.limit, stand_in.launches = 150_000, []
    chunked = stages.decode_field(table, model, scene.codebook, CUDA)
    assert len(stand_in.launches) > 1
    assert np.array_equal(chunked.probabilities, whole.probabilities)


@pytest.mark.parametrize(
    "planes", [1, pytest.param(2, marks=pytest.mark.thorough)]
)  # a deeper stack gets smaller tiles
def test_a_tile_fits_the_memory_that_it_was_chosen_for(stand_in, scene, model, planes):
    field = simulate(Scene(shape=(128, 128), planes=planes, density=0.02), seed=0).experiment.load(0)
    crowded = stages.align(field, CPU)
    stages.decode_field(unregistered(crowded), model, scene.codebook, CUDA)
    for side in 512, 1024, 2048:  # each time, a byte short of what that side would need
        stand_in.capacity = stand_in.peak * (side // 128) ** 2 - 1
        assert CudaBackend(stand_in).tile_side(16) == side // 2


def test_all_that_is_used_exists_in_the_installed_cupy(cupy, stand_in, on_cuda, scene, aligned, table, troubled, deep):
    for field in (scene, aligned), (scene, table), deep[:2]:
        _, uses = on_cuda(stand_in, *field)
        stand_in.uses |= uses
    stages.decode_field(*troubled[1:], scene.codebook, CUDA)
    stand_in.limit = 2**30
    for decoder, samples in ("map", None), ("moffitt", 500):
        evaluation("cuda", decoder, samples)
    stages.detect(aligned, CUDA)
    assert {("argsort", 1, ("kind",)), ("exp", 1, ("out",)), ("RawModule", 0, ("code",))} <= stand_in.uses
    assert misuses(cupy, stand_in.uses) == []
