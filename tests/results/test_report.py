"""The report's charts, on runs that have little to show."""

import json
import re
from dataclasses import replace

import numpy as np

from napari_mfish._core.findings import Finding
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._results.report import report_page
from napari_mfish._results.report_verdict import checks_table


def tips(page):
    return re.findall(r"<title>(.*?)</title>", page.split("<body>")[1])


def test_each_called_gene_and_each_field_is_named_under_the_mouse(true_result):
    page = true_result.report.read_text(encoding="utf-8")
    counts = true_result.transcripts()["gene"].value_counts()
    expected = {f"{gene}: {count:,}" for gene, count in counts[counts > 0].items()}
    assert {tip for tip in tips(page) if not tip.startswith("Field ")} == expected
    assert {tip.split(":")[0] for tip in set(tips(page)) - expected} == {f"Field {fov}" for fov in range(6)}
    ids = re.findall(r' id="(.*?)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'href="(.*?)"', page)) <= {f"#{id_}" for id_ in ids}


def test_a_run_without_calls_has_every_chart(grid, save_truth, tmp_path):
    result = save_truth(grid, tmp_path, settings=Settings(decoding=DecodingSettings(q=1)))
    page = result.report.read_text(encoding="utf-8")
    assert result.summary["gene_calls"] == 0
    assert page.count("<svg") == 7 + 2 * 16
    assert all(tip.startswith("Field ") for tip in tips(page))


def test_the_verdict_heads_the_report_with_each_finding_once(grid, save_truth, tmp_path):
    findings = (Finding("new <kind>", "fail", "Gene <b>A</b> is odd."), Finding("bubble", "pass", "It was mended."))
    result = save_truth(grid, tmp_path, fovs=[0, 1], findings=findings)
    page = result.report.read_text(encoding="utf-8")
    head, rest = page.split("<body>")[1].split('class="cards"')
    assert "Verdict: fail." in head
    assert ">fail</b><span><b>New &lt;kind&gt;.</b> Fields 0-1: Gene &lt;b&gt;A&lt;/b&gt; is odd." in head
    assert (head.count("It was mended."), rest.count("It was mended.")) == (0, 1)
    assert "<td>1</td><td>fail</td>" in rest
    assert "checked FDR" not in page

    run = json.loads((result.folder / "run.json").read_text(encoding="utf-8"))
    run["summary"]["checked_fdr"] = 0.875
    curve = replace(result.curve, checked_errors=0.875 * result.curve.gene_calls)
    page = report_page(run, result.codebook, result.model.mixture, curve)
    assert "<b>87.5%</b>checked FDR" in page
    assert page.count("</i>checked FDR") == 2  # in the legends of both charts of error


def test_the_table_of_checks_is_folded_unless_one_is_over_its_limit():
    checks = [{"name": "camera", "figure": 0.02, "limit": 0.1}, {"name": "crowding", "figure": None, "limit": 2}]
    assert checks_table({"findings": [], "checks": checks}).startswith("<details><summary>2 checks, none over")
    checks.append({"name": "repeats", "figure": 0.31, "limit": 0.1})
    table = checks_table({"findings": [], "checks": checks})
    assert table.startswith("<details open><summary>3 checks, 1 over")
    assert "</th></tr><tr><td>repeats</td><td>0.31</td><td>0.1</td><td>over the limit</td>" in table


def test_a_bit_that_could_not_be_fitted_says_so(true_result):
    mixture = true_result.model.mixture
    sample = mixture.sample.copy()
    sample[:, 2] = np.nan
    run = json.loads((true_result.folder / "run.json").read_text(encoding="utf-8"))
    page = report_page(run, true_result.codebook, replace(mixture, sample=sample), true_result.curve)
    cards = page.split('class="bits"')[1].split("</figure>")[:16]
    assert [card.count("<svg") for card in cards] == [2, 2, 0] + [2] * 13
    assert "Too little to fit." in cards[2]
