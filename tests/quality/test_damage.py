"""Each check, on a small field with the damage that it is for."""

import runpy
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from napari_mfish._core.findings import Verdict
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._model.error_rates import error_curve, q_step
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.run import run_experiment
from napari_mfish._quality.verdict import Decoded, judge
from napari_mfish._simulation.scene import Scene, simulate

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
DAMAGES = runpy.run_path(str(BENCHMARKS / "damage.py"))["DAMAGES"]
match = runpy.run_path(str(BENCHMARKS / "scoring.py"))["match"]
SCENE = Scene(shape=(192, 192), density=0.012, stain="none")


class Run(NamedTuple):
    verdict: Verdict
    curve: object
    table: pd.DataFrame  # the gene calls, and whether each is right

    def true_fdr(self, q=0.5):
        return 1 - self.table.right[self.table.posterior >= q].mean()

    def finding(self, kind):
        found = [each for each in self.verdict.findings if each.kind == kind and each.grade != "pass"]
        assert found, self.verdict
        return found[0]


def run(kind=None, strength=None, settings=None, **changes):
    damage = DAMAGES.get(kind)
    if damage:
        changes = damage.needs | (damage.scene(strength) if damage.scene else {}) | changes
    simulation = simulate(replace(SCENE, **changes), 1)
    settings, book, field = settings or Settings(), simulation.codebook, simulation.experiment.load(0)
    aligned = stages.align(damage.images(field, strength) if damage and damage.images else field, settings)
    model = stages.fit_model(simulation.experiment, book, settings, fields=[aligned])
    calls = stages.decode_field(aligned, model, book, settings)
    curve = error_curve(calls.word, calls.posterior, book.is_blank, calls.doubt)
    table = pd.DataFrame(calls.zyx, columns=["z", "y", "x"])
    table = table.assign(gene=np.array(book.names)[calls.word], posterior=calls.posterior)
    table = table[~book.is_blank[calls.word] & (calls.posterior >= 0.5)]
    verdict = judge(Decoded(book, model, settings, 0.5, curve, {0: Verdict(calls.findings, calls.checks)}))
    return Run(verdict, curve, table.assign(right=match(simulation.truth, table).right))


@pytest.mark.parametrize("changes", [{}, {"density": 0.001}, {"density": 0.04}], ids=["typical", "sparse", "crowded"])
def test_a_healthy_field_passes_with_every_figure_within_its_limit(changes):
    healthy = run(**changes)
    assert (healthy.verdict.grade, healthy.verdict.warnings) == ("pass", ())
    assert {"chance", "repeats", "pieces", "error rate", "focus"} <= {check.name for check in healthy.verdict.checks}
    assert all(check.figure <= check.limit for check in healthy.verdict.checks)
    assert healthy.curve.checked_fdr[q_step(0.5)] == pytest.approx(healthy.true_fdr(), abs=0.03)


@pytest.mark.parametrize(
    ("damage", "strength", "kind"),
    [("precipitate", 0.003, "chance"), ("stage moving", 9, "repeats"), ("double image", 24, "repeats")],
)
def test_the_checks_count_the_errors_that_the_posteriors_miss(damage, strength, kind):
    damaged = run(damage, strength)
    assert damaged.true_fdr() > 2 * damaged.curve.expected_fdr[q_step(0.5)] + 0.05
    assert damaged.finding(kind).place
    assert damaged.finding("error rate")
    assert 0.55 < damaged.curve.checked_fdr[q_step(0.5)] / damaged.true_fdr() < 1.4
    if damage == "double image":
        assert "24 px away" in damaged.finding(kind).text
        assert damaged.curve.q_for(0.1) is None  # no threshold mends it
    if damage == "precipitate":
        assert damaged.true_fdr(damaged.curve.q_for(0.12)) < 0.2
        assert damaged.curve.q_for(0.12) > 0.8 > np.flatnonzero(damaged.curve.expected_fdr <= 0.12)[0] / 1000


@pytest.mark.parametrize(
    ("damage", "strength", "kind"),
    [
        ("colours apart", 20, "pieces"),
        ("rounds imaged twice", 3, "foreign spots"),
        ("focus lost in all rounds", 5, "focus"),
        ("large warp", 3, "warp"),
        ("torn tissue", 30, "tear"),
        ("few grey levels", 4, "grey levels"),
        ("dirt", 0.004, "scattered bits"),
        ("torn after the first round", 30, "patch"),
        ("tissue lifts off", 3, "bubble"),
    ],
)
def test_damage_is_named(damage, strength, kind):
    finding = run(damage, strength).finding(kind)
    if kind == "patch":
        assert finding.bits == (0, 1)
    if kind in ("patch", "tear", "bubble"):
        assert finding.place.x > 0.35 * SCENE.shape[1]


def test_pigment_is_named_with_the_genes_that_it_spells():
    damaged = run("lipofuscin", 100, shape=(288, 288))
    genes = damaged.finding("autofluorescence").genes
    assert damaged.table.right[damaged.table.gene.isin(genes)].mean() < 0.4


def test_a_decoder_that_is_too_sure_is_told_so():
    gmm = run(settings=Settings(decoding=DecodingSettings(decoder="gmm")))
    assert gmm.curve.checked_fdr[q_step(0.5)] == pytest.approx(gmm.true_fdr(), abs=0.05)
    assert "Use the decoder soft" in gmm.finding("error rate").text


def test_a_bit_that_is_dead_in_one_field_is_not_blamed_in_another(tmp_path):
    simulation = simulate(replace(SCENE, shape=(128, 128), grid=(1, 2)), 1)

    def load(fov):
        field = simulation.experiment.load(fov)
        images = [volume * (fov == 1 or bit != 2) for bit, volume in enumerate(field.images)]
        return replace(field, images=tuple(images))

    result = run_experiment(replace(simulation.experiment, load=load), simulation.codebook, Settings(), tmp_path)
    (finding,) = result.findings
    assert (result.verdict, finding.kind, finding.fovs, finding.bits) == ("check", "dead bit", (0,), (2,))
