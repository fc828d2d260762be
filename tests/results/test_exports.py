import csv
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from napari_mfish import InputError, open_result
from napari_mfish._core.findings import Finding
from napari_mfish._io.tables.spreadsheet import from_text

AWKWARD = ("=1+1", '<script>alert("x")</script>', "NA", "a,b", "β-actin 100%", "H2/K1", "Blank/<b>", "007")


@pytest.fixture(scope="module")
def result(grid, save_truth, tmp_path_factory):
    """The most abundant genes have names that break careless writers."""
    names = list(grid.codebook.names)
    for row, name in zip(np.argsort(-grid.abundance), AWKWARD, strict=False):
        names[row] = name
    codebook = replace(grid.codebook, names=tuple(names))
    experiment = replace(grid.experiment, name="<img src=x>")
    saved = save_truth(
        grid,
        tmp_path_factory.mktemp("awkward"),
        codebook=codebook,
        experiment=experiment,
        findings=(Finding("dim", "check", "<u>Dim</u>."),),
    )
    return open_result(saved.folder).with_cells({fov: grid.labels(fov) for fov in saved.fovs})


def read_csv(path):
    table = pd.read_csv(path, keep_default_na=False, dtype={"gene": str})
    return table.assign(gene=table["gene"].map(from_text)) if "gene" in table else table.rename(columns=from_text)


@pytest.mark.parametrize(("name", "read"), [("t.csv", read_csv), ("t.parquet", pd.read_parquet)])
def test_transcripts_come_back_whole(result, tmp_path, name, read):
    result.export(tmp_path / name, q=0.3)
    table = read(tmp_path / name)
    expected = result.transcripts(q=0.3)
    assert set(AWKWARD) <= set(table["gene"])
    assert table["posterior"].min() < 0.35
    pd.testing.assert_frame_equal(
        table.astype({"gene": str}), expected.astype({"gene": str}), check_dtype=False, atol=1e-3
    )
    result.export(tmp_path / name, q=1)
    assert read(tmp_path / name).shape == (0, expected.shape[1])


@pytest.mark.parametrize("format", ["csv", "merscope", "cell-by-gene"])
def test_no_entry_of_a_csv_is_a_formula(result, tmp_path, format):
    result.export(tmp_path / "t.csv", format)
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        entries = {entry for row in csv.reader(file) for entry in row}
    assert "'=1+1" in entries
    assert not any(entry.startswith("=") for entry in entries)


def test_merscope_has_its_own_columns(result, tmp_path):
    path = tmp_path / "detected_transcripts.csv"
    result.export(path)
    header = path.read_text(encoding="utf-8").split("\n")[0]
    assert header == ",barcode_id,global_x,global_y,global_z,x,y,fov,gene,transcript_id,cell_id"
    table = read_csv(path)
    expected = result.transcripts()
    assert table.iloc[:, 0].tolist() == list(range(len(expected)))
    assert [result.codebook.names[row] for row in table["barcode_id"]] == expected["gene"].tolist()
    assert table["cell_id"].equals(expected["cell_id"])


def test_cell_by_gene(result, tmp_path):
    result.export(tmp_path / "cell_by_gene.csv")
    table = read_csv(tmp_path / "cell_by_gene.csv").set_index("cell_id")
    pd.testing.assert_frame_equal(table, result.cell_by_gene(), check_dtype=False)


def test_anndata_keeps_blanks_apart(result, tmp_path):
    import anndata

    result.export(tmp_path / "cells.h5ad")
    data = anndata.read_h5ad(tmp_path / "cells.h5ad")
    expected = result.cell_by_gene()
    blank = result.codebook.is_blank
    assert data.obs_names.tolist() == [str(cell) for cell in expected.index]
    assert data.var_names.tolist() == expected.columns[~blank].tolist()
    assert data.uns["blank_names"].tolist() == expected.columns[blank].tolist()
    np.testing.assert_array_equal(data.X.toarray(), expected.loc[:, ~blank])
    np.testing.assert_array_equal(data.obsm["blank"], expected.loc[:, blank])
    assert data.obsm["blank"].sum() > 0
    assert np.ptp(data.obsm["spatial"][:, 0]) > 1.5 * np.ptp(data.obsm["spatial"][:, 1])


def test_spatialdata_links_points_cells_and_table(result, tmp_path):
    import spatialdata

    path = tmp_path / "tissue.zarr"
    open_result(result.folder).export(path, q=0.9)
    assert not spatialdata.read_zarr(path).tables
    result.export(path)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
    data = spatialdata.read_zarr(path)
    expected = result.transcripts()
    points = data["transcripts"].compute()
    assert points["gene"].dtype == "category"
    assert points["gene"].tolist() == expected["gene"].tolist()
    np.testing.assert_allclose(points[["x", "y"]], expected[["global_x", "global_y"]])
    assert "global" in spatialdata.transformations.get_transformation(data["transcripts"], get_all=True)
    assert data["table"].uns["spatialdata_attrs"]["region"] == "cells"
    assert data["table"].obs["cell_id"].tolist() == data["cells"].index.tolist() == result.cell_by_gene().index.tolist()


def test_an_export_destroys_nothing_and_says_what_it_lacks(result, tmp_path, contents, monkeypatch):
    (tmp_path / "mine.zarr").mkdir()
    before = contents(result.folder)
    for path, format, words in [
        (result.folder / "transcripts.csv", None, "own files"),
        (tmp_path / "mine.zarr", None, "not an earlier export"),
        (tmp_path / "t.xyz", None, "does not tell the format"),
        (tmp_path / "t.csv", "loom", "no format 'loom'"),
    ]:
        with pytest.raises(InputError, match=words):
            result.export(path, format)
    with pytest.raises(InputError, match="q is 50"):
        result.export(tmp_path / "t.csv", q=50)
    with pytest.raises(InputError, match="no cells"):
        open_result(result.folder).export(tmp_path / "t.h5ad")
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(InputError, match="pip install anndata"):
        result.export(tmp_path / "t.h5ad")
    assert contents(result.folder) == before
    assert contents(tmp_path) == {}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.attributes = []
        self.text = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_report_stands_alone_and_shows_names_as_text(result):
    page = Page(result.report)
    assert not {"script", "img", "link", "u"} & set(page.tags)
    assert not {"src", "href"} & {name for name, _ in page.attributes}
    assert not any("nan" in (value or "") for _, value in page.attributes)
    for text in (*AWKWARD, "<img src=x>", "Fields 0-5: <u>Dim</u>.", f"{result.summary['gene_calls']:,}"):
        assert text in page.text
    for heading in ("Settings", "Shifts", "Mixture fits", "Yield against error", "Counts per gene", "Counts per field"):
        assert heading in page.text
    assert page.tags.count("svg") == 7 + 2 * 16
