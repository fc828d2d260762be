"""Rounds that turn, stretch and bend, against where the simulator put them."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.settings import CorrectionSettings, RegistrationSettings, Settings
from napari_mfish._imaging.registration.splits import split_groups
from napari_mfish._imaging.registration.transforms import described
from napari_mfish._pipeline.stages import align, aligned_plane
from napari_mfish._simulation.scene import Scene, simulate

SCENE = Scene(shape=(288, 352), beads=False, stain="none")
SPARSE = {"density": 0.001, "off_target": 0.0001}


def from_round(first, before, after):
    return tuple(before if index < first else after for index in range(8))


def aligned_with(simulation, **switches):
    return align(simulation.experiment.load(0), Settings(corrections=CorrectionSettings(**switches)))


def errors(simulation, aligned):
    """Pixels, for each molecule that every bit sees, and each bit."""
    yx = simulation.truth[["y", "x"]].to_numpy()
    true = simulation.positions(0, yx)
    seen = ((true > 4) & (true < np.subtract(aligned.registration.shape, 5))).all(axis=(1, 2))
    return np.linalg.norm(at_points(aligned.registration.sources, yx) - true, axis=2)[seen]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    "changes",
    [{}, {"beads": True}, SPARSE, {"bubbles": ((3, 140, 170, 100),)}],
    ids=["spots", "beads", "sparse", "bubble"],
)
def test_a_calm_field_stays_a_shift(changes, seed):
    simulation = simulate(replace(SCENE, **changes), seed)
    aligned = aligned_with(simulation)
    assert [each.transform for each in aligned.registration.rounds] == ["none"] + ["shift"] * 7
    assert errors(simulation, aligned).max() < 0.3


@pytest.mark.parametrize("seed", [2, 3, 10])
def test_off_target_spots_that_outnumber_the_molecules_bend_nothing(seed):
    simulation = simulate(replace(SCENE, density=0.002, off_target=0.003), seed)
    aligned = aligned_with(simulation)
    assert "warp" not in {each.transform for each in aligned.registration.rounds}
    assert np.quantile(errors(simulation, aligned), 0.99) < 0.6


@pytest.mark.parametrize(
    "changes", [{}, {"beads": True}, {"stain": "every"}, SPARSE], ids=["spots", "beads", "stain", "sparse"]
)
def test_a_remounted_slide_is_found(changes):
    moves = {"drift": from_round(4, (0, 0), (-150, 210)), "rotation": from_round(4, 0, -4.8)}
    simulation = simulate(replace(SCENE, shape=(512, 576), stretch=from_round(4, 0, 0.003), **moves, **changes), 1)
    aligned = aligned_with(simulation)
    last = aligned.registration.rounds[-1]
    assert (last.transform, aligned.warnings) == ("similarity", ())
    assert last.rotation == pytest.approx(-4.8, abs=0.03)
    assert last.scale == pytest.approx(1.003, abs=5e-4)
    assert aligned.shifts == pytest.approx(simulation.shifts(0), abs=0.2)


def true_largest_warps(simulation, aligned):
    nodes = node_positions(aligned.registration.shape)
    motion = simulation.positions(0, nodes.reshape(-1, 2)).reshape(*nodes.shape[:2], -1, 2) - nodes[:, :, None]
    truth = described(replace(aligned.registration, motion=motion), aligned.field.bits)
    return np.array([each.largest_warp for each in truth.rounds[1:]])


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    "changes",
    [{}, {"beads": True, "rotation": 1.0}, {"density": 0.003, "off_target": 0.0003}, {"colours_per_round": 1}],
    ids=["spots", "beads do not follow", "sparse", "one colour"],
)
def test_bent_tissue_is_followed(changes, seed):
    simulation = simulate(replace(SCENE, warp=1.8, **changes), seed)
    aligned = aligned_with(simulation)
    assert np.median(errors(simulation, aligned)) < 0.5  # of 2.2 px with a shift alone
    assert np.quantile(errors(simulation, aligned), 0.9) < 1.3
    for each in aligned.registration.rounds[1:]:
        assert each.transform == "warp"
        assert each.remaining_error < 0.6
    # The largest warp often lies in a corner, where few landmarks hold it.
    measured = [each.largest_warp for each in aligned.registration.rounds[1:]]
    assert np.median(np.abs(np.log(measured / true_largest_warps(simulation, aligned)))) < 0.15


@pytest.mark.parametrize("offset", [0, 5])
def test_rounds_that_are_out_of_register_together_are_found(offset):
    rng = np.random.default_rng(0)
    molecules = rng.uniform(0, 400, (2000, 2))
    molecule, rounds = np.nonzero(rng.random((len(molecules), 8)) < 0.4)
    places = molecules[molecule] + rng.normal(0, 0.2, (len(molecule), 2))
    places[np.isin(rounds, [0, 2, 4]) & (places < 150).all(axis=1)] += offset
    groups = split_groups(places.clip(0), rounds, 8, (406, 406))
    assert [np.flatnonzero(group).tolist() for group in groups] == ([[0, 2, 4]] if offset else [])


def test_the_remaining_error_shows_a_warp_that_was_not_followed():
    simulation = simulate(replace(SCENE, warp=1.0, density=0.003, beads=True), 1)
    followed = aligned_with(simulation).registration.rounds[1:]
    rigid = aligned_with(simulation, warp=False).registration.rounds[1:]
    shifted = aligned_with(simulation, warp=False, rotation=False).registration.rounds[1:]
    assert "warp" not in {each.transform for each in rigid}
    assert {each.transform for each in shifted} == {"shift"}
    assert np.median([r.remaining_error for r in shifted]) > 3 * np.median([r.remaining_error for r in followed])


def test_a_round_that_stays_out_of_register_is_named():
    simulation = simulate(replace(SCENE, warp=1.5, density=0.003, beads=True), 1)
    assert aligned_with(simulation).warnings == ()
    warnings = aligned_with(simulation, warp=False).warnings
    assert any("px out of register" in warning for warning in warnings)


def test_a_corner_without_tissue_stays_smooth():
    field = simulate(replace(SCENE, shape=(448, 448), warp=1.5), 3).experiment.load(0)
    images = np.array(field.images)
    images[..., 224:, 224:] = np.random.default_rng(0).normal(140, 7, images[..., 224:, 224:].shape)
    motion = align(replace(field, images=tuple(images)), Settings()).registration.motion
    bends = np.abs(np.diff(motion, 2, axis=0))
    assert bends[17:, 17:].max() < bends[:12, :12].max()
    assert np.abs(motion - np.median(motion, axis=(0, 1)))[17:, 17:].max() < 10


def test_each_colour_has_its_own_distortion():
    optics = {"chromatic_shift": (3, -2), "chromatic_magnification": 0.004, "chromatic_distortion": 3}
    simulation = simulate(replace(SCENE, **optics), 1)
    assert np.quantile(errors(simulation, aligned_with(simulation)), 0.99) < 0.25
    assert not aligned_with(simulation, colour_distortion=False).registration.distortion.any()


def test_an_edge_that_is_fixed_to_the_camera_bends_nothing():
    """As stitching leaves it: a bright line of the same shape in every image."""
    simulation = simulate(replace(SCENE, drift=5.0, **SPARSE), 1)
    field = simulation.experiment.load(0)
    images = np.array(field.images)
    images[..., :4, :] //= 8
    images[..., 4:7, :] += 300
    aligned = align(replace(field, images=tuple(images)), Settings())
    assert errors(simulation, aligned).max() < 0.3


def test_a_round_beyond_the_largest_shift_is_named():
    simulation = simulate(replace(SCENE, drift=from_round(7, (0, 0), (70, 0))), 1)
    settings = Settings(registration=RegistrationSettings(max_shift=30))
    (warning,) = align(simulation.experiment.load(0), settings).warnings
    assert warning.startswith("Round 7 ")
    assert "within 30 px" in warning


def test_a_stain_turns_and_bends_with_its_round_and_ends_where_its_image_does():
    simulation = simulate(replace(SCENE, stain="every", rotation=from_round(1, 0, 3), warp=1.0), 1)
    aligned = aligned_with(simulation)
    first = aligned.field.stains[0].volume
    last = aligned.field.stains[7].volume
    moved = aligned_plane(aligned, last, 14, 0)
    assert np.nanstd(moved - first[0]) < 0.4 * np.std(last[0].astype(float) - first[0])
    assert 0.01 < np.isnan(moved).mean() < 0.08
