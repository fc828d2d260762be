import datetime
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._io.tables.codebooks import read_codebook, write_codebook
from napari_mfish._io.tables.priors import read_abundances, read_prior

WORDS = {"NA": "1100", "ACTB": "0110", "Blank-1": "0011"}
MERLIN = "name,id,a,b,c,d\nNA,T1,1,1,0,0\nACTB,T2,0,1,1,0\nBlank-1,nan,0,0,1,1\n"
OLD = "version, 1.0\ncodebook_name, X\nbit_names, a, b,c, d\nname, id, barcode\n"
MERSCOPE = (
    "# panel 1\nname,id,barcodeType,a,b,c,d,Aux1,Aux2\nNA,T1,merfish,1,1,0,0,,\nMbp,T9,sequential,,,,,0,1\n"
    "ACTB,T2,merfish,0,1,1,0,,\nBlank-1,Blank-1,merfish,0,0,1,1,,\n"
)
DIALECTS = {
    "merlin": MERLIN,
    "floats and flags": "name,a,b,c,d\nNA,1.0,1.00E+00,0.0,FALSE\nACTB,0.0,1.0,TRUE,0.0\nBlank-1,0.0,0.0,1.0,1.0\n",
    "zeros left empty": "name,a,b,c,d\nNA,1,1,,\nACTB,,1,1,\nBlank-1,,,1,1\n",
    "old": OLD + "NA, T1, 1100\nACTB, T2, 0 1 1 0\nBlank-1, , 0011\n",
    "old, through Excel": OLD.replace("\n", ",,,\n") + "NA,T1,1100,,\nACTB,T2,110,,\nBlank-1,,11,,\n",
    "merscope": MERSCOPE,
    "unnamed first column": ",1,2,3,4\nNA,1,1,0,0\nACTB,0,1,1,0\nBlank-1,0,0,1,1\n",
    "no header": "NA,1,1,0,0\nACTB,0,1,1,0\nBlank-1,0,0,1,1\n",
    "no header, ids": "NA,71,1,1,0,0\nACTB,60,0,1,1,0\nBlank-1,2,0,0,1,1\n",
    "bits numbered": "Probe,15,83,2,109\nNA,1,1,0,0\nACTB,0,1,1,0\nBlank-1,0,0,1,1\n",
    "bits of each round": "gene,hyb1,hyb2\nNA,11,00\nACTB,01,10\nBlank-1,00,11\n",
    "beside numbered columns": "gene,set1,set2,barcode\nNA,3,4,1100\nACTB,2,5,0110\nBlank-1,4,4,0011\n",
    "strings, no header": "NA,1100\nACTB,0110\nBlank-1,0011\n",
    "in brackets": "Index\tWord\tTail\tGene\n0\t[1100]\tACGT\tNA\n1\t[0110]\tGGTA\tACTB\n2\t[0011]\tTTGA\tBlank-1",
    "one-bit row before the blanks": MERLIN.replace("Blank-1,", "MALAT1,T3,0,1,0,0\nBlank-1,"),
    "rows shuffled": "name,a,b,c,d\nBlank-1,0,0,1,1\nNA,1,1,0,0\nACTB,0,1,1,0\n",
}


def spelt(codebook):
    return {name: "".join(map(str, word)) for name, word in zip(codebook.names, codebook.words * 1, strict=True)}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_words(save, dialect):
    assert spelt(read_codebook(save(DIALECTS[dialect]))) == WORDS


@pytest.mark.parametrize(
    ("name", "shape", "note"),
    [
        ("codebooks/merscope_codebook_0_MouseGene500V1_VA00117.csv", (550, 25), "Snap25 and Mbp"),
        ("codebooks/merlin_M1_22bit.csv", (252, 22), "1-Mar"),
        ("codebooks/merlin_human_M1.csv", (270, 22), ""),
        ("codebooks/qi2lab_codebook.csv", (140, 16), "SYN2 and NCAM1"),
        ("codebooks/eel_example_codebook.xlsx", (448, 16), "have no name"),
        ("codebooks/spacetx_iss_mouse_brain.json", (60, 16), ""),
        ("codebooks/merfishtools_L26E1_bitstring.tsv", (140, 16), ""),
        ("u2os-panel/codebook.csv", (140, 16), ""),
    ],
)
def test_public_codebooks_have_their_known_rows(shared, name, shape, note):
    codebook = read_codebook(shared / "data" / name)
    assert codebook.words.shape == shape
    assert len(set(codebook.words.sum(axis=1))) == 1
    assert note in codebook.notes[0] if note else not codebook.notes


@pytest.mark.parametrize(
    "text", ["gene,barcode\nX,AC\nY,TG\n", "gene,code\nX,12\nY,43\n", "X,AC\nY,TG\n", "gene,R1,R2\nX,1,2\nY,4,3\n"]
)
def test_one_colour_per_round_becomes_a_bit_for_each_round_and_colour(save, text):
    codebook = read_codebook(save(text))
    assert spelt(codebook) == {"X": "10000100", "Y": "00010010"}
    assert codebook.bit_names[3:5] == ("r0c3", "r1c0")


def colour_table(header, spell, colours, first, rounds=4, genes=60):
    """Its text and its words. The first gene counts up, as a header of rounds would."""
    codes = np.random.default_rng(0).integers(0, colours, (genes, rounds))
    codes[0] = np.arange(rounds) % colours
    codes = codes[np.sort(np.unique(codes, axis=0, return_index=True)[1])]
    rows = (spell(row, (code + first).tolist()) for row, code in enumerate(codes))
    return header + "\n".join(rows), np.eye(colours, dtype=bool)[codes].reshape(len(codes), -1)


def joined(form, separator, symbol=str):
    return lambda row, code: form.format(row=row, code=separator.join(map(symbol, code)))


COLOUR_TABLES = {
    "hyb": ("gene,hyb1,hyb2,hyb3,hyb4\n", joined("G{row},{code}", ",")),
    "any word": ("Index,Probe,Block 1,Block 2,Block 3,Block 4,TPM\n", joined("{row},G{row},{code},7", ",")),
    "floats": ("gene,1st,2nd,3rd,4th\n", joined("G{row},{code}", ",", "{:.2E}".format)),
    "rounds from 0": (",0,1,2,3\n", joined("G{row},{code}", ",")),
    "columns reversed": ("gene,b4,b3,b2,b1\n", lambda row, code: joined("G{row},{code}", ",")(row, code[::-1])),
    "no header": ("", joined("G{row},{code}", ",")),
    "no header, names last": ("", joined("{code}\tG{row}", "\t")),
    "no header, rows numbered": ("", joined("G{row},{row},{code}", ",")),
    "dashes": ("gene,barcode\n", joined("G{row},{code}", "-")),
    "padded, in any column": ("gene,pseudocolours\n", joined("G{row},{code}", "_", "{:02}".format)),
    "a list": ("gene,code\n", joined('G{row},"[{code}]"', ", ")),
    "spaces, no header": ("", joined("G{row},{code}", " ")),
}


@pytest.mark.parametrize("form", COLOUR_TABLES)
def test_any_number_of_colours_is_read_in_any_spelling(save, form):
    for colours, first in (3, 0), (4, 1), (12, 1), (20, 0):
        text, words = colour_table(*COLOUR_TABLES[form], colours, first)
        codebook = read_codebook(save(text))
        np.testing.assert_array_equal(codebook.words, words)
        assert codebook.names == tuple(f"G{row}" for row in range(len(words)))
        assert codebook.colours == tuple(str(first + colour) for colour in range(colours))
    assert "its 20 colours are 0 to 19" in codebook.notes[0]
    assert ("barcode of 'G0'" in codebook.notes[-1]) == form.startswith("no header")


@pytest.mark.parametrize("letters", ["ACGT", "ABCDEFGHIJKL"])
@pytest.mark.parametrize(("header", "separator"), [("", ","), ("gene,barcode\n", ""), ("", "-")])
def test_letters_are_colours_too(save, letters, header, separator):
    text, words = colour_table(header, joined("G{row},{code}", separator, letters.__getitem__), len(letters), 0)
    codebook = read_codebook(save(text))
    np.testing.assert_array_equal(codebook.words, words)
    assert codebook.colours == tuple(letters)


@pytest.mark.parametrize(
    ("spell", "cause"),
    [
        (lambda row, code: [*code[:3], 41 if row == 5 else code[3]], "row 7 has the colour 41"),
        (lambda row, code: [(488, 561, 647, 750)[colour] for colour in code], "from 0 or 1"),
        (lambda row, code: [4 * round_ + colour for round_, colour in enumerate(code)], "list the bits"),
        (lambda row, code: [code[0], "" if row == 5 else code[1], *code[2:]], "row 7, column b2 holds nothing"),
    ],
)
def test_numbers_that_are_no_colours_are_refused(save, spell, cause):
    text, _ = colour_table(
        "gene,b1,b2,b3,b4\n", lambda row, code: f"G{row}," + ",".join(map(str, spell(row, code))), 4, 0
    )
    with pytest.raises(InputError, match=cause):
        read_codebook(save(text))


def test_rows_of_one_name_are_one_gene_and_a_repeated_row_is_dropped(save):
    codebook = read_codebook(save("name,id,barcode\nA,T1,1100\nB,,0110\nA,T2,0011\nB,,0110\n"))
    assert codebook.names == ("A", "B", "A")
    genes = codebook.genes
    assert (genes.names, genes.ids) == (("A", "B"), ("T1;T2", ""))
    assert genes.total(np.array([1, 2, 4])).tolist() == [5, 2]
    assert "B (row 5)" in codebook.notes[0]
    assert "A (2)" in codebook.notes[1]


@pytest.mark.parametrize(
    ("text", "shares"), [("gene,tpm\nA,8\nB,3\n", [4, 3, 4]), ("gene,id,tpm\nA,T1,7\nA,T2,1\nB,T3,3\n", [7, 3, 1])]
)
def test_barcodes_share_their_genes_abundance_unless_each_has_an_isoform(save, text, shares):
    codebook = read_codebook(save("name,id,barcode\nA,T1,1100\nB,,0110\nA,T2,0011\n", "panel.csv"))
    assert read_prior(save(text), codebook).tolist() == shares


def test_names_in_another_case_stay_apart_as_two_species_would(save):
    codebook = read_codebook(save("name,barcode\nActb,1100\nACTB,0110\n"))
    assert codebook.genes.names == ("Actb", "ACTB")
    assert "different genes: Actb and ACTB" in codebook.notes[0]


def test_unused_codewords_are_blanks_and_probes_are_not():
    blanks = ["NegControlCodeword_0500", "UnassignedCodeword_0001", "FalseCode12", "SystemControl7", "unused barcode"]
    others = ["NegControlProbe_00002", "NegPrb3", "Negative1", "notarget001", "NEGR1", "UNC5B", "empty spiracles"]
    names = (*blanks, *others)
    codebook = Codebook(names, np.eye(len(names), dtype=bool), names, names)
    assert codebook.is_blank.tolist() == [name in blanks for name in names]


def spacetx(*places):
    return json.dumps({"mappings": [{"target": "X", "codeword": [{"r": r, "c": c, "v": 1} for r, c in places]}]})


def test_a_spacetx_bit_is_round_times_channels_plus_channel(save):
    assert spelt(read_codebook(save(spacetx((0, 1), (2, 0)), "book.json"))) == {"X": "010010"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,barcode\n2-Mar,1100\nX,0110\n2-Mar,0011\n", "'2-Mar' in rows 2 and 4; a spreadsheet"),
        ("name,barcode\n43892,1100\nX,0110\n43892,0011\nY,1010\n", "'43892' in rows 2 and 4; a spreadsheet"),
        ("name,barcode\n#N/A,1100\nX,0110\n#N/A,0011\n", "'#N/A' in rows 2 and 4"),
        ("A,1,1,0,0\nB,0,2,1,0\nC,0,0,1,1\n", "row 2, column 3 holds '2'"),
        ("A,n/a,1,2,4\nB,12,3,1,2\nC,2,2,4,3\nD,3,4,3,1\n", "row 1, column 2 holds 'n/a'"),
        ("gene,barcode\nA,3-12-7\nB,3/12/2008\nC,1-2-3\n", "row 3.* made a date of it"),
        ("gene,barcode\nA,3-12-7\nB,3-12\nC,1-2-3\n", "row 3: the barcode 3-12 has 2 places"),
        ("name,barcode\nA,1100\nX,0110\nB,1100\n", r"A \(row 2\) and B \(row 4\) have the same codeword"),
        ("name,barcode\nA,1.0011E+15\nB,1.1E+12\n", "row 2.* scientific notation"),
        ("name,barcode\nA,1100000000000000\nB,1000000000000000\nC,11\n", "row 3.* after the 15th"),
        ("name,barcode\nA,0110\nB,011\nC,1100\n", "row 3.* has 3 places"),
        (OLD + "A, , 01100\n", "bit_names lists 4"),
        (MERLIN.replace("0,1,1,0", "0,2,1,0"), "row 3, column b holds '2'"),
        (MERLIN[:-4], "row 4, column c holds nothing"),
        (MERLIN + "Cut,T", "row 5, column a holds nothing"),
        (MERLIN.replace("c,d", "c,c"), "two bits named 'c'"),
        ("name,a,b\nA,1,0\nB,0,1\n", "lights two bits"),
        ("name,id,a,b\n", "no barcodes"),
        ("gene,fpkm\nA,1.5\nB,20\n", "is not a codebook"),
        ("name,barcode\nA," + "01" * 600, "1,200 bits, and the limit"),
        (spacetx((0, 0), (10**12, 1)), "bits, and the limit"),
        (spacetx((0, 0), (-1, 1)), "mapping 1: rounds and channels"),
        ('{"mappings": [{"target": "X"}]}', "mapping 1"),
    ],
)
def test_a_bad_codebook_is_refused_with_its_rows(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_codebook(save(text))


def test_a_workbook_gives_back_the_barcodes_and_dates_that_excel_made(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [["gene", "barcode"], [datetime.datetime(2024, 3, 2), 1.1e15], ["X", 101]]:
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    codebook = read_codebook(tmp_path / "book.xlsx")
    assert spelt(codebook) == {"2-Mar": "1100000000000000", "X": "0000000000000101"}
    assert "leading zeros" in codebook.notes[0]
    assert "2-Mar (row 2)" in codebook.notes[1]


def test_blanks_that_share_a_name_are_numbered(save):
    assert read_codebook(save("name,barcode\nblank,1100\nblank,0110\n")).names == ("blank-1", "blank-2")


def test_stains_are_set_aside_and_written_back(save, tmp_path):
    codebook = read_codebook(save(MERSCOPE))
    assert codebook.bit_names == tuple("abcd")
    write_codebook(replace(codebook, words=codebook.words[::-1]), tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert (lines[0], lines[1], lines[-1]) == ("name,id,a,b,c,d,Aux2", "NA,T1,0,0,1,1,0", "Mbp,T9,0,0,0,0,1")
    assert read_codebook(tmp_path / "out.csv").bit_names == tuple("abcd")


def test_any_names_survive_writing_and_reading(tmp_path):
    @given(st.lists(st.text("=+@#'\",;|<aβ1", min_size=1, max_size=5), min_size=3, max_size=3, unique=True))
    def check(names):
        codebook = Codebook(tuple(names), ~np.eye(3, dtype=bool), ("a", "b", "c"), tuple(names[::-1]))
        write_codebook(codebook, tmp_path / "out.csv")
        again = read_codebook(tmp_path / "out.csv")
        assert (spelt(again), again.ids) == (spelt(codebook), codebook.ids)

    check()


@pytest.fixture
def panel(save):
    return read_codebook(save("name,id,barcode\nACTB,ENST01.2,1100\nSEPT7,,0110\nBlank-1,,0011\n", "panel.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "gene,tpm\nSEPT7,2\nOTHER,9\nOTHER,8\nActb,5\n",
        "ACTB,5\nSEPT7,2\n",
        "tracking_id,gene_short_name,length,FPKM\nENST01.4,renamed,900,5\nT2,SEPT7,800,2\n",
        "gene,id,counts\nACTB,ENST09,70\nACTB,ENST01.2,5\nSEPT7,T2,1.5\nSEPT7,T3,0.5\n",
        ",gene,U2OS\n0,ACTB,5\n1,7-Sep,2\n2,Blank-1,NA\n",
    ],
)
def test_a_prior_is_matched_by_name_or_id(save, panel, text):
    np.testing.assert_array_equal(read_prior(save(text), panel), [5, 2, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gene,tpm\nACTB,1\nSEPT7,-2\n", r"negative abundance to SEPT7 \(row 3\)"),
        ("gene,tpm\nACTB,0\nOTHER,1\n", "abundance of zero"),
        ("gene,tpm\nOTHER,1\n", "none of the codebook's genes"),
        ("gene,tpm\nACTB,1\nACTB,2\n", "'ACTB' in rows 2 and 3"),
        ("gene,tpm\n7-Sep,1\n7-Sep,2\n", "into dates.* row 2 and 3"),
        ("gene,liver,brain\nACTB,1,2\n", "liver and brain could each be"),
        ("gene\nACTB\n", "no column of numbers"),
    ],
)
def test_a_bad_prior_is_refused_with_its_rows(save, panel, text, cause):
    with pytest.raises(InputError, match=cause):
        read_prior(save(text), panel)


def test_a_gene_list_needs_every_abundance(save):
    with pytest.raises(InputError, match=r"no abundance for B \(row 3\)"):
        read_abundances(save("gene,tpm\nA,1\nB,\n"))


def test_the_public_prior_covers_every_gene_and_no_blank(shared):
    codebook = read_codebook(shared / "data/u2os-panel/codebook.csv")
    prior = read_prior(shared / "data/u2os-panel/fpkm.csv", codebook)
    assert (np.isnan(prior) == codebook.is_blank).all()
    assert prior[codebook.names.index("CBX5")] == 10.8793
