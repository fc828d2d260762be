"""How findings become a verdict, and the checks of a whole run, on made-up calls."""

import json
from dataclasses import replace

import numpy as np
import pytest

import napari_mfish
from napari_mfish._cli.main import main
from napari_mfish._core.findings import Check, Finding, Place, Verdict
from napari_mfish._core.results import Model
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._model.error_rates import error_curve
from napari_mfish._quality.across_fields import check_abundance, check_camera
from napari_mfish._quality.verdict import Decoded, judge
from napari_mfish._simulation.panel import mhd4_codebook

BOOK = mhd4_codebook()
TORN = Finding("pieces", "fail", "It is torn.", bits=(2, 3), genes=("ACTB",), place=Place(3.5, 4.0, 32.0))


def judged(fields, of_model=(), posterior=0.98, doubt=0.0, decoder="soft"):
    curve = error_curve(np.zeros(2000, int), np.full(2000, posterior), BOOK.is_blank, np.full(2000, doubt))
    settings = Settings(decoding=DecodingSettings(decoder=decoder))
    return judge(Decoded(BOOK, Model(None, None, {}, of_model), settings, 0.5, curve, dict(enumerate(fields)), True))


@pytest.mark.parametrize(("torn", "grade"), [(0, "pass"), (1, "check"), (5, "fail")])
def test_a_few_failed_fields_do_not_fail_the_run(torn, grade):
    assert judged([Verdict((TORN,))] * torn + [Verdict()] * (10 - torn)).grade == grade


def test_fields_that_each_fail_in_their_own_way_fail_the_run():
    assert judged([Verdict((replace(TORN, text=f"Round {fov} is torn."),)) for fov in range(8)]).grade == "fail"


def test_the_worst_finding_comes_first_and_a_note_is_no_warning():
    note, dim = Finding("bubble", "pass", "A bubble."), Finding("drop-out", "check", "Dim.")
    verdict = judged([Verdict((note, dim, TORN))])
    assert verdict.warnings == ("Field 0: It is torn.", "Field 0: Dim.")
    assert verdict.notes == ("Field 0: A bubble.",)


def test_many_fields_that_name_other_genes_give_few_warnings():
    verdict = judged([Verdict((Finding("autofluorescence", "check", f"Gene G{fov}."),)) for fov in range(300)])
    assert len(verdict.warnings) < 15
    assert {fov for finding in verdict.findings for fov in finding.fovs} == set(range(300))


def test_a_wrong_order_hides_its_symptoms():
    order = Finding("order", "fail", "The order is wrong.")
    assert judged([Verdict((TORN,))], of_model=(order,)).warnings == (order.text,)


@pytest.mark.parametrize(("decoder", "grade"), [("soft", "pass"), ("map", "check")])
def test_a_poor_mixture_matters_only_to_the_decoders_that_use_it(decoder, grade):
    assert judged([Verdict()], of_model=(Finding("mixture", "check", "Poor."),), decoder=decoder).grade == grade


@pytest.mark.parametrize(
    ("posterior", "doubt", "grade"),
    [(0.98, 0.04, "pass"), (0.98, 0.1, "check"), (0.98, 0.4, "fail"), (0.8, 0.2, "check")],
)
def test_the_error_rates_decide(posterior, doubt, grade):
    assert judged([Verdict()], posterior=posterior, doubt=doubt).grade == grade


def test_a_run_gives_each_check_of_its_worst_field():
    fields = [Verdict(checks=(Check("repeats", figure, limit),)) for figure, limit in ((0.01, 0.04), (0.03, 0.04))]
    assert Check("repeats", 0.03, 0.04) in judged(fields).checks


def test_a_target_goes_by_the_larger_error_rate():
    posterior = np.repeat([0.9, 0.99], 100)
    doubt = np.repeat([0.5, 0.02], 100)
    assert error_curve(np.zeros(200, int), posterior, BOOK.is_blank).q_for(0.1) == 0
    assert error_curve(np.zeros(200, int), posterior, BOOK.is_blank, doubt).q_for(0.1) == pytest.approx(0.901)


@pytest.mark.parametrize("specks", [0, 60])
def test_calls_on_the_same_pixels_of_every_field_are_found(specks):
    rng = np.random.default_rng(0)
    dirt = rng.uniform(0, 300, (specks, 2))
    # All fields are denser towards one corner, as under uneven light.
    places = {fov: np.vstack([300 * rng.random((900, 2)) ** 1.3, rng.normal(dirt, 0.3)]) for fov in (3, 5, 8, 9)}
    verdict = check_camera(places)
    assert verdict.checks[0].figure == pytest.approx(specks / (900 + specks), abs=0.025)
    assert len(verdict.findings) == bool(specks)
    if specks:
        assert np.linalg.norm(dirt - verdict.findings[0].place[:2], axis=1).min() < 3


@pytest.mark.parametrize(("side", "calls"), [(64, 400), (600, 40_000)])
def test_small_or_dense_fields_are_not_taken_for_a_dirty_camera(side, calls):
    rng = np.random.default_rng(0)
    assert check_camera({fov: rng.uniform(0, side, (calls, 2)) for fov in range(12)}).grade == "pass"


def test_counts_are_held_against_a_given_prior():
    rng = np.random.default_rng(0)
    prior = rng.lognormal(0, 1.5, len(BOOK.names))
    counts = rng.poisson(10 * prior * rng.lognormal(0, 1, len(prior)))
    assert check_abundance(counts, prior, BOOK).grade == "pass"
    (finding,) = check_abundance(counts, rng.permutation(prior), BOOK).findings
    assert BOOK.names[np.where(BOOK.is_blank, 0, counts).argmax()] in finding.genes


def test_findings_are_saved_whole_and_each_field_has_its_verdict(grid, save_truth, tmp_path):
    save_truth(grid, tmp_path, findings={0: (TORN,)})
    result = napari_mfish.open_result(tmp_path)
    assert result.calls(0).findings == (TORN,)
    assert replace(TORN, grade="check", text="Field 0: It is torn.", fovs=(0,)) in result.findings
    run = json.loads((tmp_path / "run.json").read_text())
    assert run["verdict"] == result.verdict == "check"
    assert run["fields"][0]["verdict"] == "fail" != run["fields"][1]["verdict"]


def test_only_strict_turns_a_fail_into_an_exit_status(arguments, clean_run, grid_files, tmp_path, capsys):
    assert json.loads((clean_run / "run.json").read_text())["verdict"] == "pass"
    (tmp_path / "settings.json").write_text(json.dumps({"version": 3, "detection": {"threshold": 1e5}}))
    words = arguments(tmp_path / "out", "--settings", tmp_path / "settings.json")
    capsys.readouterr()
    assert main(words) == 0
    assert capsys.readouterr().out.startswith("Verdict: fail.")
    assert main([*words, "--strict"]) == 3
