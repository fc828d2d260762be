from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._backends.cpu.backend import CpuBackend
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.exclusion import Exclusion
from napari_mfish._core.experiment import SpotTable
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._design.codes.construction import constant_weight_code
from napari_mfish._simulation.scene import Scene, simulate

SCENE = Scene(shape=(224, 256))


def codebook_of(words):
    names = tuple(f"gene{row}" for row in range(len(words)))
    return Codebook(names, words, tuple(f"bit{bit}" for bit in range(words.shape[1])), ("",) * len(words))


def one_colour_per_round():
    letters = [(a, b, c, (a + b + c) % 4) for a in range(4) for b in range(4) for c in range(4)]
    return codebook_of(np.eye(4, dtype=bool)[letters].reshape(-1, 16))


@pytest.fixture(scope="module")
def plain(decode):
    return decode(simulate(SCENE, 1))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"spot_width": 0.8},
        {"spot_width": 2.5, "density": 0.002, "off_target": 0.0002},
        {"halo": 0.2},
        {"camera_gain": 0.3, "camera_offset": 2000, "read_noise": 5},
        {"beads": False, "stain": "none", "drift": 5.0},
        {"beads": False, "stain": "every", "drift": 5.0},
        {"hidden_drift": 0.6},
        {"chromatic_shift": (1.8, -1.2), "chromatic_magnification": 0.006},
        {"crosstalk": 0.3},
        {"colours_per_round": (3, 3, 3, 3, 2, 2)},
        {"codebook": codebook_of(constant_weight_code(21, 5, 6)), "colours_per_round": 3},
        {"codebook": one_colour_per_round(), "colours_per_round": 4, "dropout": 0.01, "beads": False},
    ],
    ids=lambda changes: "+".join(changes) or "plain",
)
def test_healthy_scenes_decode_well_and_warn_of_nothing(decode, changes):
    decoded = decode(simulate(replace(SCENE, **changes), 2))
    assert decoded.f1 > 0.88
    assert decoded.warnings == []


def test_the_fit_recovers_the_microscope(decode):
    gains = np.geomspace(0.5, 1.5, 16)
    scene = Scene(
        shape=(384, 384), bit_gains=tuple(gains), bit_spread=0.35, brightness_spread=0.5, dropout=0.08,
        spot_width=1.6, halo=0, chromatic_magnification=0.004, crosstalk=0.2, hidden_drift=0.4, skew=1,
    )  # fmt: skip
    simulation = simulate(scene, 3)
    decoded = decode(simulation)
    fitted = decoded.model.soft
    assert np.std(np.log(fitted["gain"] / gains)) < 0.08
    assert fitted["typical_width"] == pytest.approx(1.6, rel=0.08)
    assert fitted["bit_spread"] == pytest.approx(0.35, abs=0.08)
    assert fitted["brightness_spread"] == pytest.approx(0.5, abs=0.1)
    assert fitted["dropout"].mean() == pytest.approx(0.08, abs=0.035)
    magnification = (fitted["distortion"][:, 1, 0] + fitted["distortion"][:, 2, 1]) / 384  # the terms in y and in x
    assert magnification == pytest.approx(np.tile([0, 0.004], 8), abs=6e-4)
    within_rounds = np.kron(np.eye(8), [[0, 1], [1, 0]]) > 0
    assert np.median(fitted["crosstalk"][within_rounds]) == pytest.approx(0.2, abs=0.04)
    assert not fitted["crosstalk"][~within_rounds].any()
    assert np.abs(decoded.calls.shifts - simulation.shifts(0)).max() < 0.2
    assert np.corrcoef(decoded.model.prior, simulation.abundance)[0, 1] > 0.95


def test_posteriors_are_calibrated_where_calls_are_hard(decode):
    decoded = decode(simulate(Scene(shape=(320, 320), density=0.02, brightness=50, off_target=0.003, dropout=0.08), 4))
    table = decoded.table
    assert 1 - table.posterior.mean() > 0.01
    assert table.posterior.mean() == pytest.approx(decoded.right(table).mean(), abs=0.03)
    assert decoded.right(table)[table.posterior < 0.9].mean() < decoded.right(table)[table.posterior >= 0.9].mean()


def test_overlapping_molecules_each_give_one_call(decode):
    rng = np.random.default_rng(0)
    centres = np.mgrid[20:200:18, 20:240:18].reshape(2, -1).T + rng.random((130, 2))
    words = np.array([rng.choice(130, 2, replace=False) for _ in centres])
    places = [
        (0, y, x + 1.5 * side, int(word))
        for (y, x), pair in zip(centres, words, strict=True)
        for side, word in enumerate(pair)
    ]
    assert decode(simulate(replace(SCENE, molecules=tuple(places), dropout=0), 5)).f1 > 0.9


@pytest.mark.parametrize("decoder", ["gmm", "map", "mle", "moffitt"])
def test_the_papers_decoders_work_and_soft_beats_them(decode, plain, decoder):
    hard = decode(plain.simulation, Settings(decoding=DecodingSettings(decoder=decoder)))
    assert 0.6 < hard.f1 < plain.f1


def test_neither_names_nor_the_order_of_rows_change_a_call(decode, plain):
    book = plain.simulation.codebook
    rows = np.random.default_rng(0).permutation(len(book.names))
    renamed = decode(plain.simulation, codebook=codebook_of(book.words[rows]))
    assert book.is_blank.any()
    assert np.array_equal(rows[renamed.calls.word], plain.calls.word)
    assert np.array_equal(renamed.calls.probabilities, plain.calls.probabilities)


def test_tiles_leave_no_seams(decode, plain, monkeypatch):
    monkeypatch.setattr(CpuBackend, "tile_side", lambda self, bits: 64)
    tiled = decode(plain.simulation)
    assert tiled.f1 == pytest.approx(plain.f1, abs=0.01)
    assert len(tiled.table) == pytest.approx(len(plain.table), rel=0.015)


def test_a_masked_region_has_no_calls(decode, plain):
    mask = np.zeros(SCENE.shape, bool)
    mask[:, :100] = True
    masked = decode(plain.simulation, Settings(exclusions=(Exclusion.from_mask(0, mask),)))
    assert masked.calls.zyx[:, 2].min() > 99.4
    assert len(masked.table) == pytest.approx((plain.table.x > 99.5).sum(), rel=0.03)


def test_padding_with_zeros_changes_little(decode):
    simulation = simulate(replace(SCENE, beads=False, stain="none", drift=4.0), 6)
    padded = decode(
        simulation, images=lambda volumes: [np.pad(volume, ((0, 0), (0, 90), (0, 200))) for volume in volumes]
    )
    assert padded.f1 == pytest.approx(decode(simulation).f1, abs=0.02)
    assert padded.warnings == []


@pytest.mark.parametrize("decoder", ["soft", "gmm", "map"])
def test_a_table_of_intensities_decodes(decode, plain, decoder):
    rng, book = np.random.default_rng(0), plain.simulation.codebook
    words = rng.choice(len(book.names), 3000, p=plain.simulation.abundance)
    intensities = rng.lognormal(np.where(book.words[words], 6.0, 4.0), 0.4) * rng.lognormal(0, 0.3, 16)
    table = SpotTable(intensities, np.column_stack([np.zeros((3000, 2)), np.arange(3000)]))
    decoded = decode(plain.simulation, Settings(decoding=DecodingSettings(decoder=decoder)), table=table)
    right = np.array(book.names)[words][decoded.table.x.astype(int)] == decoded.table.gene
    assert len(right) > 2850
    assert right.mean() > 0.99
    assert decoded.warnings == []
