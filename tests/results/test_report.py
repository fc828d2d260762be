"""The report's charts, on runs that have little to show."""

import json
import re
from dataclasses import replace

import numpy as np

from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._results.report import report_page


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


def test_a_bit_that_could_not_be_fitted_says_so(true_result):
    mixture = true_result.model.mixture
    sample = mixture.sample.copy()
    sample[:, 2] = np.nan
    run = json.loads((true_result.folder / "run.json").read_text(encoding="utf-8"))
    page = report_page(run, true_result.codebook, replace(mixture, sample=sample), true_result.curve)
    cards = page.split('class="bits"')[1].split("</figure>")[:16]
    assert [card.count("<svg") for card in cards] == [2, 2, 0] + [2] * 13
    assert "Too little to fit." in cards[2]
