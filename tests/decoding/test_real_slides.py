"""The troubles of real slides, alone and together, and the switch of each correction."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.polynomials import terms_at
from napari_mfish._core.settings import CorrectionSettings, DecodingSettings, Settings
from napari_mfish._decoding.leaks import following_pairs
from napari_mfish._pipeline import stages
from napari_mfish._simulation.scene import Scene, simulate

SCENE = Scene(shape=(288, 320))
BUBBLE = (3, 150, 150, 80)
TROUBLES = {
    "warp": 1.3, "rotation": 0.8, "stretch": 0.002, "chromatic_distortion": 1.5, "carry_over": 0.2, "fading": 0.05,
    "uneven_staining": 0.25, "bubbles": (BUBBLE,), "vignetting": 0.4, "hot_pixels": 40, "warm_pixels": 40,
    "dead_pixels": 20, "lipofuscin": 3,
}  # fmt: skip
LETTERS = [(a, b, c, (a + b + c) % 4) for a, b, c in np.ndindex(4, 4, 4)]
SEQUENCING = {
    "codebook": Codebook(
        tuple(map(str, LETTERS)), np.eye(4, dtype=bool)[LETTERS].reshape(-1, 16), tuple("abcdefghijklmnop"), ("",) * 64
    ),
    "colours_per_round": 4,
    "dropout": 0.01,
    "off_target": 0.0002,
    "beads": False,
}


def without(name):
    return Settings(corrections=CorrectionSettings(**{name: False}))


def in_bubble(table):
    return np.hypot(table.y - BUBBLE[1], table.x - BUBBLE[2]).to_numpy() < BUBBLE[3] - 10


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("changes", [{}, {"beads": False}, SEQUENCING], ids=["beads", "no beads", "sequencing"])
def test_all_troubles_at_once(decode, changes, seed):
    decoded = decode(simulate(replace(SCENE, **TROUBLES | changes), seed))
    assert decoded.f1 > 0.88
    assert decoded.table.posterior.mean() == pytest.approx(decoded.right(decoded.table).mean(), abs=0.04)
    assert decoded.warnings == []
    (note,) = decoded.calls.findings
    assert note.text.startswith("Round 3 ")
    assert note.kind == "bubble"
    assert np.hypot(note.place.y - BUBBLE[1], note.place.x - BUBBLE[2]) < BUBBLE[3]


def test_a_sound_slide_gets_no_correction(decode):
    decoded = decode(simulate(replace(SCENE, granules=0), 1))
    assert not decoded.model.soft["carry_over"].any()
    assert not decoded.model.soft["illumination"].any()
    assert not any(decoded.calls.corrections.unstained)
    assert {each.transform for each in decoded.calls.corrections.rounds[1:]} == {"shift"}


@pytest.mark.parametrize("changes", [{}, {"crosstalk": 0.15}, {"colours_per_round": 1}], ids=str)
def test_carry_over_is_measured_apart_from_cross_talk(decode, changes):
    simulation = simulate(replace(SCENE, carry_over=0.35, bit_gains=0.0, **changes), 1)
    decoded = decode(simulation)
    follows = following_pairs(simulation.experiment.bits)
    assert decoded.model.soft["carry_over"][follows] == pytest.approx(0.35, abs=0.05)
    assert decoded.model.soft["crosstalk"].max() == pytest.approx(changes.get("crosstalk", 0), abs=0.05)
    assert decoded.f1 > 0.95


def test_leaks_can_be_left_in(decode):
    simulation = simulate(replace(SCENE, carry_over=0.3, crosstalk=0.15), 1)
    for off, on in ("carry_over", "crosstalk"), ("crosstalk", "carry_over"):
        fitted = decode(simulation, without(off)).model.soft
        assert fitted[on].any() and not fitted[off].any()


def test_in_a_bubble_a_bit_is_neither_off_nor_on(decode):
    simulation = simulate(replace(SCENE, bubbles=(BUBBLE,), skew=0.5), 1)
    mended, left = decode(simulation), decode(simulation, without("bubbles"))
    area = np.pi * BUBBLE[3] ** 2 / np.prod(SCENE.shape)
    assert mended.calls.corrections.unstained == pytest.approx([0] * 6 + [area] * 2 + [0] * 8, abs=0.06)
    assert not any(left.calls.corrections.unstained)
    assert np.ptp(mended.model.soft["dropout"]) < 0.06
    assert mended.right(mended.table)[in_bubble(mended.table)].sum() > 0.9 * in_bubble(simulation.truth).sum()


def test_the_papers_decoders_leave_a_bubble_out_too(decode):
    simulation = simulate(replace(SCENE, bubbles=(BUBBLE,), skew=0.5, density=0.005), 1)
    book = simulation.codebook
    lighting = np.array(book.names)[book.words[:, 6:8].sum(axis=1) == 1]
    settings = Settings(decoding=DecodingSettings(decoder="map"))
    mended, left = (
        decode(simulation, replace(settings, corrections=CorrectionSettings(bubbles=on))) for on in (True, False)
    )
    truth = simulation.truth[simulation.truth.gene.isin(lighting)]

    def found(decoded):
        right = decoded.table[decoded.right(decoded.table)]
        return in_bubble(right[right.gene.isin(lighting)])

    recall_outside = (~found(mended)).sum() / (~in_bubble(truth)).sum()
    # With a bit missing, a molecule can lose no other, which costs about a quarter of them.
    assert found(mended).sum() > 0.6 * recall_outside * in_bubble(truth).sum()
    assert found(mended).sum() > 1.5 * found(left).sum()
    assert mended.right(mended.table)[in_bubble(mended.table)].mean() > 0.75


def test_genes_that_keep_to_their_own_cells_are_no_bubble(decode):
    rng = np.random.default_rng(0)
    words = simulate(SCENE).codebook.words
    sides = [np.flatnonzero(words[:, :2].any(axis=1) == lit) for lit in (True, False)]
    molecules = tuple((0, y, x, int(rng.choice(sides[int(x > 160)]))) for y, x in rng.uniform(0, SCENE.shape, (700, 2)))
    decoded = decode(simulate(replace(SCENE, molecules=molecules), 1))
    assert not any(decoded.calls.corrections.unstained)
    assert decoded.f1 > 0.95


def test_uneven_staining_is_evened_out(decode):
    simulation = simulate(replace(SCENE, uneven_staining=0.5), 1)
    assert decode(simulation).model.soft["bit_spread"] < 0.27
    assert decode(simulation, without("staining")).model.soft["bit_spread"] > 0.35


def test_the_illumination_is_estimated(decode):
    simulation = simulate(replace(SCENE, vignetting=0.6), 1)
    fitted = decode(simulation).model.soft["illumination"]
    corner, centre = terms_at(np.array([(0, 0), (143.5, 159.5)]), SCENE.shape) @ fitted
    assert np.exp(corner - centre) == pytest.approx(0.4, abs=0.08)
    assert not decode(simulation, without("illumination")).model.soft["illumination"].any()


def test_a_flat_image_takes_the_place_of_the_estimate(decode):
    simulation = simulate(replace(SCENE, bit_spread=0.1, brightness_spread=0.1), 1)
    light = np.linspace(0.4, 1.6, 336)
    nodes = np.repeat(light[node_positions(SCENE.shape)[..., 1:].astype(int)], 16, axis=2)
    decoded = decode(simulation, images=lambda volumes: [v * light[:320] for v in volumes], illumination=nodes)
    assert not decoded.model.soft["illumination"].any()
    heights, x = decoded.calls.intensities.max(axis=1), decoded.calls.zyx[:, 2]
    assert np.median(heights[x < 80]) == pytest.approx(np.median(heights[x > 240]), rel=0.1)


@pytest.mark.parametrize("seed", [1, 2])
def test_clumps_give_no_calls_and_do_not_distort_the_fit(decode, seed):
    clean, aged = (decode(simulate(replace(SCENE, lipofuscin=count), seed)) for count in (0, 8))
    assert aged.right(aged.table).mean() > 0.975
    assert aged.f1 > clean.f1 - 0.04
    assert aged.model.soft["gain"] == pytest.approx(clean.model.soft["gain"], rel=0.1)
    assert aged.aligned.spot_width == pytest.approx(clean.aligned.spot_width, rel=0.1)
    assert decode(aged.simulation, without("clumps")).f1 < aged.f1 - 0.03


def test_rounds_of_unequal_size_are_decoded_to_the_first_ones_edge(decode):
    simulation = simulate(SCENE, 1)
    cuts = [(0, 0), (9, 0), (0, 14), (3, 3), (0, 0), (20, 5), (1, 1), (0, 2)]
    decoded = decode(
        simulation, images=lambda vs: [v[:, : 288 - cuts[i // 2][0], : 320 - cuts[i // 2][1]] for i, v in enumerate(vs)]
    )
    assert decoded.f1 > 0.94
    assert decoded.warnings == []


def test_a_round_that_left_the_view_is_missing_there_and_named(decode):
    drift = tuple((0, 130) if index == 5 else (0, 0) for index in range(8))
    decoded = decode(simulate(replace(SCENE, drift=drift, rotation=(0,) * 8, carry_over=0.2), 1))
    table, truth = decoded.table, decoded.simulation.truth
    assert decoded.right(table)[table.x > 200].sum() > 0.85 * (truth.x > 200).sum()
    assert decoded.right(table).mean() > 0.97
    (warning,) = decoded.warnings
    assert warning.startswith("Round 5 ")
    assert "does not cover" in warning


def test_the_calls_mend_what_the_landmarks_left(decode):
    decoded = decode(simulate(SCENE, 1))
    registration = decoded.aligned.registration
    turned = registration.motion.copy()
    turned[:, :, 4:6] += 0.004 * (node_positions(SCENE.shape)[:, :, None, ::-1] - 150) * [1, -1]
    assert np.abs(at_points(turned - registration.motion, np.zeros(2))).max() > 0.5
    aligned = replace(decoded.aligned, registration=replace(registration, motion=turned))
    calls = stages.decode_field(aligned, decoded.model, decoded.simulation.codebook, Settings())
    assert abs(calls.corrections.rounds[2].rotation) < 0.05
