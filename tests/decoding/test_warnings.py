from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._core.settings import DecodingSettings, DetectionSettings, Settings
from napari_mfish._simulation.scene import Scene, simulate

SCENE = Scene(shape=(224, 256))


@pytest.fixture(scope="module")
def simulation():
    return simulate(SCENE, 1)


def with_bit(bit, change):
    return lambda volumes: [change(volume) if index == bit else volume for index, volume in enumerate(volumes)]


def noise(volume, seed=0):
    return np.random.default_rng(seed).normal(300, 15, volume.shape)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda volume: volume * np.nan, "dead"),
        (np.zeros_like, "dead"),
        (lambda volume: np.full_like(volume, 65535), "saturated"),
        (lambda volume: np.minimum(volume, np.quantile(volume, 0.5)), "saturated"),
        (noise, "dead"),
    ],
    ids=["nan", "zero", "full", "clipped", "noise"],
)
def test_a_faulty_bit_is_named_and_decoding_goes_on(decode, simulation, change, said):
    decoded = decode(simulation, images=with_bit(5, change))
    (warning,) = decoded.warnings
    assert f"Bit {simulation.codebook.bit_names[5]} " in warning
    assert said in warning
    assert decoded.f1 > 0.85


def test_a_few_pixels_that_are_not_numbers_do_no_harm(decode, simulation):
    holes = np.random.default_rng(0).random((1, *SCENE.shape)) < 0.002
    decoded = decode(simulation, images=with_bit(5, lambda volume: np.where(holes, np.nan, volume)))
    assert decoded.f1 > 0.92


def test_a_round_from_another_field_is_named(decode):
    scene = replace(SCENE, beads=False, stain="none")
    other = simulate(scene, 9).experiment.load(0).images
    decoded = decode(simulate(scene, 1), images=lambda volumes: [*volumes[:4], *other[4:6], *volumes[6:]])
    names = ", ".join(decoded.simulation.codebook.bit_names[4:6])
    assert [warning for warning in decoded.warnings if "failed to register" in warning and names in warning]
    assert len(decoded.aligned.warnings) == 1


def test_a_round_whose_spots_moved_without_its_beads_is_corrected(decode):
    moves = tuple((4.5, -3.0) if index == 3 else (0.0, 0.0) for index in range(8))
    decoded = decode(simulate(replace(SCENE, hidden_drift=moves), 1))
    assert np.abs(decoded.calls.shifts - decoded.simulation.shifts(0)).max() < 0.25
    assert decoded.warnings == []


def test_noise_gives_almost_no_calls_and_a_warning(decode, simulation):
    decoded = decode(simulation, images=lambda volumes: [noise(volume, seed) for seed, volume in enumerate(volumes)])
    assert len(decoded.table) <= 2
    assert any("only noise" in warning for warning in decoded.warnings)


def test_nothing_to_find_gives_no_calls_and_a_hint(decode, simulation):
    dark = decode(simulation, images=lambda volumes: [np.zeros_like(volume) for volume in volumes])
    demanding = decode(simulation, Settings(detection=DetectionSettings(threshold=1e5)))
    for decoded in dark, demanding:
        assert len(decoded.calls.zyx) == 0
        assert any("No spots" in warning for warning in decoded.warnings)


def test_a_badly_fitting_mixture_is_named(decode):
    simulation = simulate(Scene(shape=(384, 384)), 1)
    specks = simulate(Scene(shape=(384, 384), density=0.4, drift=0.0), 8).experiment.load(0).images[0]
    decoded = decode(simulation, images=with_bit(5, lambda volume: volume + 4.0 * np.asarray(specks)))
    name = simulation.codebook.bit_names[5]
    assert any(name in warning and ("fits badly" in warning or "dead" in warning) for warning in decoded.warnings)


def test_fifty_spots_give_finite_figures(decode):
    decoded = decode(simulate(Scene(shape=(80, 80)), 1))
    mixture = decoded.model.mixture
    figures = [mixture.means, mixture.sigmas, mixture.thresholds, mixture.false_alarm, *decoded.model.soft.values()]
    assert all(np.isfinite(figure).all() for figure in figures)
    assert decoded.f1 > 0.8


def test_genes_that_the_prior_lacks_are_named_and_blanks_are_not(decode, simulation, tmp_path):
    book = simulation.codebook
    first, *others = np.array(book.names)[~book.is_blank]
    (tmp_path / "prior.csv").write_text("gene,fpkm\n" + "".join(f"{gene},5\n" for gene in others))
    (warning,) = decode(simulation, Settings(decoding=DecodingSettings(prior=str(tmp_path / "prior.csv")))).warnings
    assert f"no abundance for {first}, so" in warning
