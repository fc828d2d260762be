"""Genes with several barcodes, and fields with names, in everything that a run writes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_mfish import InputError, evaluate_codebook, open_result
from napari_mfish._core.findings import Finding
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._gui.canvas.drawing import word_colours
from napari_mfish._gui.transcripts import Transcripts
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._io.tables.spreadsheet import from_text
from napari_mfish._quality.across_fields import check_abundance

FIELDS = dict(enumerate(["B3 Tile-1", "B3 Tile-10", "B3", "C3 Tile-1", "=A1, <b>", "C4 Tile-1"]))


@pytest.fixture(scope="module")
def gene_of(grid):
    """By a word's own name, the gene of which it is one of three barcodes."""
    words = zip(grid.codebook.names, grid.codebook.is_blank, strict=True)
    return {name: name if is_blank else f"G{row % 44}" for row, (name, is_blank) in enumerate(words)}


@pytest.fixture(scope="module")
def named(grid, gene_of, save_truth, tmp_path_factory):
    saved = save_truth(
        grid,
        tmp_path_factory.mktemp("named"),
        codebook=replace(grid.codebook, names=tuple(gene_of.values())),
        experiment=replace(grid.experiment, field_names=FIELDS),
        findings={1: (Finding("dim", "check", "Dim."),)},
    )
    return open_result(saved.folder)


@pytest.fixture(scope="module")
def labels(grid):
    return {fov: grid.labels(fov) for fov in FIELDS}


def test_calls_and_counts_go_to_the_gene(named, true_result, gene_of, labels):
    expected = true_result.transcripts()["gene"].astype(str).map(gene_of)
    assert named.transcripts()["gene"].tolist() == expected.tolist()
    assert pd.read_csv(named.folder / "transcripts.csv")["gene"].tolist() == expected.tolist()
    run = json.loads((named.folder / "run.json").read_text())
    assert {name: count for name, count in run["genes"].items() if count} == expected.value_counts().to_dict()
    assert run["summary"]["genes_detected"] == expected.nunique()
    by_word = true_result.with_cells(labels).cell_by_gene()
    by_gene = by_word.T.groupby(gene_of, sort=False).sum().T
    pd.testing.assert_frame_equal(named.with_cells(labels).cell_by_gene(), by_gene)


def test_the_dock_counts_and_colours_by_gene(named):
    genes = named.codebook.genes
    counts = Transcripts.of_result(named).counts_at(named.q)
    assert dict(zip(genes.names, counts, strict=True)) == named.transcripts()["gene"].value_counts().to_dict()
    assert len(np.unique(word_colours(named.codebook)[genes.of_word == 0], axis=0)) == 1


def test_a_calls_posterior_is_its_genes():
    candidates = np.array([[0, 1, 2], [0, 2, 1], [2, 1, 0], [3, -1, -1], [2, 3, -1]])
    probabilities = np.array([[0.5, 0.3, 0.1]] * 3 + [[0.9, 0, 0], [0.6, 0.3, 0]])
    calls = CallTable(np.zeros((5, 3)), candidates, probabilities, np.zeros((5, 4)))
    pooled = calls.pooled(np.array([0, 0, 1, 2]))
    assert pooled.candidates.tolist() == [[0, 2, -1], [0, 2, -1], [2, 1, -1], [3, -1, -1], [2, 3, -1]]
    expected = [[0.8, 0.1, 0], [0.6, 0.3, 0], [0.5, 0.4, 0], [0.9, 0, 0], [0.6, 0.3, 0]]
    np.testing.assert_allclose(pooled.probabilities, expected)


def test_the_prior_is_checked_against_genes_however_unlike_their_barcodes_are(named):
    genes = named.codebook.genes
    abundance = 20 + np.arange(len(genes.names))
    counts = np.zeros(len(genes.of_word), int)
    counts[np.unique(genes.of_word, return_index=True)[1]] = abundance  # only each gene's first barcode works
    prior = (abundance / np.bincount(genes.of_word))[genes.of_word]
    (check,) = check_abundance(counts, prior, named.codebook).checks
    assert check.figure == pytest.approx(0, abs=1e-9)


def test_the_designer_refuses_several_barcodes(named, tmp_path):
    write_codebook(named.codebook, tmp_path / "book.csv")
    with pytest.raises(InputError, match="several barcodes for G0, G1"):
        evaluate_codebook(tmp_path / "book.csv", "uniform", false_alarm=0.05, fallout=0.1)


def test_fields_keep_their_names_in_every_table(named, true_result, labels, tmp_path):
    anndata = pytest.importorskip("anndata")
    with_cells = named.with_cells(labels)
    for name in "detected_transcripts.csv", "t.parquet", "cells.h5ad":
        with_cells.export(tmp_path / name)
    cells = anndata.read_h5ad(tmp_path / "cells.h5ad")
    tables = [
        named.transcripts(),
        pd.read_csv(named.folder / "transcripts.csv", converters={"fov_name": from_text}),
        pd.read_csv(tmp_path / "detected_transcripts.csv", converters={"fov_name": from_text}),
        pd.read_parquet(tmp_path / "t.parquet"),
        pd.DataFrame(json.loads((named.folder / "run.json").read_text())["fields"]),
        cells.obs,
    ]
    for table in tables:
        assert set(zip(table["fov"], table["fov_name"], strict=True)) == set(FIELDS.items())
    assert cells.var_names.tolist() == [f"G{gene}" for gene in range(44)]
    assert '''"'=A1, <b>"''' in (named.folder / "transcripts.csv").read_text()
    assert "fov_name" not in true_result.transcripts()


def test_the_report_and_the_warnings_name_the_fields(named):
    page = named.report.read_text(encoding="utf-8")
    assert "<td>4 (=A1, &lt;b&gt;)</td>" in page
    assert "Field 0 (B3 Tile-1): " in page
    assert "=A1, <b>" not in page
    assert "Field 1 (B3 Tile-10): Dim." in named.warnings


@pytest.mark.parametrize(
    ("files", "given"),
    [
        (["B3 Tile-1", "B3 Tile-10", "B3"], "{fov}.tif"),
        (["b03_tile1_cp_masks", "2026_B3_Tile-10_cp_masks", "B3_cp_masks"], ""),
        (["mask_0", "mask_1", "mask_2"], "mask_{fov}.tif"),
        (["fov_0", "fov_1", "fov_2"], ""),
    ],
)
def test_labels_are_found_by_the_fields_names(named, labels, tmp_path, files, given):
    for fov, name in enumerate(files):
        tifffile.imwrite(tmp_path / f"{name}.tif", labels[fov])
    expected = named.with_cells({FIELDS[fov]: labels[fov] for fov in range(3)}).transcripts()["cell_id"]
    assert set(expected[expected >= 0] // 10**10) == {0, 1, 2}
    assert named.with_cells(tmp_path / given).transcripts()["cell_id"].equals(expected)


def test_labels_of_another_well_are_not_taken_by_their_tiles_number(named, labels, tmp_path):
    tifffile.imwrite(tmp_path / "D5_Tile-1.tif", labels[1])
    with pytest.raises(InputError, match=r"named after a field \(B3 Tile-1, "):
        named.with_cells(tmp_path)
