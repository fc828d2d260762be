import codecs
import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.errors import InputError
from napari_mfish._io.numerals import parse_numbers
from napari_mfish._io.tables import table as tables
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.organization import read_organization
from napari_mfish._io.tables.positions import read_positions
from napari_mfish._io.tables.priors import read_abundances
from napari_mfish._io.tables.spreadsheet import as_text, from_text

CLEAN = "gene,id,fpkm\nNA,T1,1.5\nCafé,T2,1200.25\nACTB,T3,0\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": codecs.BOM_UTF32_LE + CLEAN.encode("utf-32-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "one stray byte": b"# 5 \xb5m\n" + CLEAN.encode(),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal comma": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1200", "1.200"),
    "tabs and decimal comma": EUROPEAN.replace(";", "\t"),
    "quoted decimal comma": 'gene,id,fpkm\nNA,T1,"1,5"\nCafé,T2,"1200,25"\nACTB,T3,0\n',
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "title": "U-2 OS, batch 2\nexported 1,5,2024\n\n" + EUROPEAN,
    "padding and empty rows": "Panel,,,,\n,,,,\n" + CLEAN.replace("\n", ",,\n\n"),
    "comments": "# by hand\n#" + CLEAN + "# the end\n",
    "letter case": CLEAN.replace("gene,id,fpkm", "Gene Name,ID,FPKM"),
    "repeated header and total": CLEAN + "gene,id,fpkm\nTotal,,1201.75\n",
    "row names from R": '"id" "fpkm"\n"NA" "T1" 1.5\n"Café" "T2" 1200.25\n"ACTB" "T3" 0\n',
}


def assert_clean(path):
    table = read_abundances(path)
    assert (table.names, table.ids) == (("NA", "Café", "ACTB"), ("T1", "T2", "T3"))
    assert table.values.tolist() == [1.5, 1200.25, 0]


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(save, form):
    assert_clean(save(SAVED[form]))


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Read me first"])
    sheet = workbook.create_sheet("data")
    for row in [["Panel"], [], ["gene", "id", "fpkm"], ["NA", "T1", 1.5], ["Café", "T2", 1200.25], ["ACTB", "T3", 0]]:
        sheet.append(row)
    workbook.save(tmp_path / "prior.xlsx")
    assert_clean(tmp_path / "prior.xlsx")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ('gene,fpkm\nA,1\n"B,2\nC,3\n', "row 3 .* never closed"),
        ("gene,fpkm\nA,1\nB,2,5\nC,3\n", "row 3 has 3 entries"),
        ('gene,fpkm\nA,"1,234"\nB,12\n', "row 2, column fpkm: '1,234' may have a decimal mark or a thousands"),
        ("gene;fpkm\nA;1,5\nB;2.5\nC;3,5\n", "row 3.* another decimal mark"),
        ("gene,fpkm\nA,#DIV/0!\n", "row 2.* is not a number"),
        ("gene,fpkm,FPKM\nA,1,2\n", "two columns named fpkm"),
        ("gene,fpkm\n基因,1\n".encode("gbk"), "row 2, column gene is in an unknown encoding"),
        (b"\xd0\xcf\x11\xe0 and so on", "save it as .xlsx"),
        (b"PK\x03\x04 and no more", "cannot be read as an Excel workbook"),
    ],
)
def test_a_table_that_is_ambiguous_or_damaged_is_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_abundances(save(content))


def test_another_code_page_does_no_harm_in_a_column_that_is_not_read(save):
    assert read_abundances(save("gene,fpkm,note\nA,1,基因表达\n".encode("gbk"))).names == ("A",)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv does not exist"):
        read_codebook(tmp_path / "nothing.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_codebook(tmp_path)


def test_a_table_past_the_limits_is_refused(save, monkeypatch):
    huge = save("")
    with huge.open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(InputError, match="4,294,967,296 bytes, and the limit is"):
        read_codebook(huge)
    monkeypatch.setattr(tables, "MAX_TABLE_ENTRIES", 500)
    with pytest.raises(InputError, match="entries or more"):
        read_abundances(save("gene,fpkm\n" + "A,1\n" * 300))


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_read_the_same_in_every_locale(hundredths, marks):
    values = np.array(hundredths) / 100
    entries = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    assert parse_numbers(entries, str).tolist() == values.tolist()


@given(st.text("'=+-@#\t1a", max_size=4))
def test_a_name_stays_text_and_comes_back_whole(name):
    assert not as_text(name).startswith(tuple("=+-@\t"))
    assert from_text(as_text(name)) == name


ENTRIES = ["", "0", "1", "-1", "0110", "1010", "1E+3", "1,5", "nan", "AC", "2-Mar", "#", '"', "[1 2]", "Blank", "é"]
HEADERS = [
    "",
    "name,id,a,b,c",
    "gene,barcode",
    "gene,fpkm",
    "x,y,fov",
    "bit_names,a,b\nname,id,barcode",
    "name,r1,r2",
    "readoutName,imageType,imageRegExp,imagingRound,frame,zPos",
]


@pytest.mark.parametrize("read", [read_codebook, read_abundances, read_positions, read_organization])
def test_any_file_gives_a_result_or_a_sentence(tmp_path, read):
    rows = st.lists(st.lists(st.sampled_from(ENTRIES), max_size=6).map(",".join), max_size=5)
    texts = st.builds(lambda header, lines: "\n".join([header, *lines]).encode(), st.sampled_from(HEADERS), rows)

    @given(st.lists(texts | st.binary(max_size=30), min_size=4, max_size=4))
    def check(contents):
        for content in contents:
            (tmp_path / "any.csv").write_bytes(content)
            with contextlib.suppress(InputError):
                assert read(tmp_path / "any.csv")

    check()


@pytest.mark.parametrize(("header", "absent"), [("fov,x", "y"), ("y,field", "x")])
def test_field_numbers_are_never_taken_for_a_coordinate(tmp_path, header, absent):
    (tmp_path / "positions.csv").write_text(f"{header}\n0,10\n1,1200\n")
    with pytest.raises(InputError, match=f"no column named `{absent}`"):
        read_positions(tmp_path / "positions.csv")


def test_positions_may_go_by_the_fields_names(save):
    assert read_positions(save("fov,x,y\nB3 Tile-1,1,2\nB4,3,4\n")) == {"B3 Tile-1": (1, 2), "B4": (3, 4)}
    with pytest.raises(InputError, match=r"row 3.* '1O' is not a number"):
        read_positions(save("fov,x,y\n9,1,2\n1O,3,4\n"))


def test_a_round_in_brackets_may_be_negative_and_is_refused(save):
    with pytest.raises(InputError, match=r"imagingRound holds '\(1\)'"):
        read_organization(save("readoutName,imageType,imageRegExp,imagingRound,frame\nRS1,a,b,(1),0\n"))
