"""Codebooks in every dialect, checked, with their stains set aside."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.limits import MAX_BITS, MAX_WORDS, check_limit
from napari_mfish._io.messages import listed, quoted, reading
from napari_mfish._io.numerals import bit_value
from napari_mfish._io.tables.barcodes import BARCODE_KEYS, is_header, read_barcodes, round_and_colour_names
from napari_mfish._io.tables.genes import ID_KEYS, NAME_KEYS, first_text_column, read_ids, read_names, rows_by
from napari_mfish._io.tables.spreadsheet import as_text, from_text, is_date
from napari_mfish._io.tables.table import read_table
from napari_mfish._io.text import key_of, peek, read_json

_DATE_CAUSE = "a spreadsheet turns names such as MARCH2 and MARC2 into dates"


class StainRow(NamedTuple):
    name: str
    id: str
    column: str  # the one that it lights, if any


@dataclass(frozen=True, eq=False)
class CodebookWithStains(Codebook):
    """A codebook whose file also lists stains. A stack may hold their planes, and writing it puts them back."""

    columns: tuple[str, ...] = ()  # the bits, and the columns that only stains light, in the file's order
    stains: tuple[StainRow, ...] = ()


def all_columns(codebook: Codebook) -> tuple[str, ...]:
    return codebook.columns if isinstance(codebook, CodebookWithStains) else codebook.bit_names


def read_codebook(path: Path | str) -> Codebook:
    """Read a codebook: MERlin's old or new, MERSCOPE's, SpaceTx JSON, or a plain CSV, TSV or xlsx table."""
    path = Path(path)
    is_json = path.suffix.lower() == ".json" or (path.is_file() and peek(path, 256).lstrip().startswith("{"))
    raw, lines = _read_spacetx(path) if is_json else _read_table(path)
    return _checked(path, raw, lines)


def write_codebook(codebook: Codebook, path: Path | str) -> None:
    """Write MERlin's form: `name,id`, then a column for each bit."""
    columns = all_columns(codebook)
    words = np.zeros((len(codebook.names), len(columns)), dtype=int)
    words[:, [columns.index(name) for name in codebook.bit_names]] = codebook.words
    rows = list(zip(codebook.names, codebook.ids, words.tolist(), strict=True))
    for stain in _stains(codebook):
        rows.append((stain.name, stain.id, [int(column == stain.column) for column in columns]))
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "id", *map(as_text, columns)])
        writer.writerows([as_text(name), as_text(id_), *word] for name, id_, word in rows)


def _stains(codebook: Codebook) -> tuple[StainRow, ...]:
    return codebook.stains if isinstance(codebook, CodebookWithStains) else ()


def _read_table(path: Path) -> tuple[Codebook, list[int]]:
    table = read_table(path, "a codebook", {*NAME_KEYS, *ID_KEYS, *BARCODE_KEYS, "barcodetype"})
    if table.find((*NAME_KEYS, *BARCODE_KEYS)) is None and not is_header(table):
        table = table.headerless()
    check_limit(path, len(table.rows), MAX_WORDS, "codewords")
    name, id_, kind = table.find(NAME_KEYS), table.find(ID_KEYS), table.find(["barcodetype"])

    sequential = [cell.casefold() == "sequential" for cell in table.column(kind)]
    aside = replace(table, rows=list(compress(table.rows, sequential)))
    lit = (next(compress(table.header.cells, map(bit_value, row.cells)), "") for row in aside.rows)
    stains = tuple(map(StainRow, read_names(aside, name), read_ids(aside, id_), lit))
    table = replace(table, rows=[row for row, is_stain in zip(table.rows, sequential, strict=True) if not is_stain])
    if not table.rows:
        raise InputError(f"{path} holds no barcodes below its header; check that it is the codebook.")

    stated = next((row.cells[1:] for row in table.preamble if key_of(row.cells[0]) == "bitnames"), [])
    barcodes = read_barcodes(table, (name, id_, kind), stated)
    if name is None:
        name = first_text_column(table, (id_, kind, *barcodes.columns))
    if not any(table.column(name)) and not any(table.column(id_)):
        raise InputError(f"{path} has no column of gene names; add one named `name`.")
    raw = CodebookWithStains(
        tuple(read_names(table, name)),
        barcodes.words,
        tuple(map(from_text, barcodes.bit_names)),
        tuple(read_ids(table, id_)),
        (*table.notes, *barcodes.notes),
        stains=stains,
    )
    return raw, [row.line for row in table.rows]


def _read_spacetx(path: Path) -> tuple[Codebook, list[int]]:
    mappings = read_json(path, "a SpaceTx codebook").get("mappings")
    if not isinstance(mappings, list) or not mappings:
        raise InputError(f"{path} is not a SpaceTx codebook: it has no list of `mappings`.")
    check_limit(path, len(mappings), MAX_WORDS, "codewords")
    names, lit = [], []
    for row, mapping in enumerate(mappings):
        with reading(f"{path}, mapping {row + 1}", "a `target` and its `codeword` of r, c and v"):
            names.append(str(mapping["target"] or "").strip())
            places = [(entry["r"], entry["c"]) for entry in mapping["codeword"] if float(entry.get("v", 1)) > 0]
            if any(float(index) < 0 or float(index) % 1 for place in places for index in place):
                raise InputError(f"{path}, mapping {row + 1}: rounds and channels are whole numbers from 0.")
            lit += [(row, int(round_), int(colour)) for round_, colour in places]
    rounds, colours = (max((place[axis] for place in lit), default=0) + 1 for axis in (1, 2))
    check_limit(path, rounds * colours, MAX_BITS, "bits")
    words = np.zeros((len(names), rounds * colours), dtype=bool)
    for row, round_, colour in lit:
        words[row, round_ * colours + colour] = True
    raw = Codebook(tuple(names), words, round_and_colour_names(rounds, colours), ("",) * len(names))
    return raw, list(range(1, len(names) + 1))


def _checked(path: Path, raw: Codebook, lines: Sequence[int]) -> Codebook:
    """The barcodes alone, each with a name and a word of its own."""
    if repeated := [name for name, bits in rows_by(raw.bit_names).items() if len(bits) > 1]:
        raise InputError(f"{path} has two bits named {quoted(repeated[0])}; give each its own name.")
    is_barcode = raw.words.sum(axis=1) > 1
    if not is_barcode.any():
        raise InputError(f"No row of {path} lights two bits or more, so it holds no barcodes to decode.")
    rows = np.flatnonzero(is_barcode).tolist()
    lines = [lines[row] for row in rows]
    ids = tuple(raw.ids[row] for row in rows)
    names, name_notes = _distinct_names(path, [raw.names[row] or raw.ids[row] for row in rows], lines)
    _refuse_shared_words(path, raw.words[rows], names, lines)

    notes = [*raw.notes, *name_notes]
    stains = _stains(raw) + tuple(
        StainRow(raw.names[row], raw.ids[row], next(compress(raw.bit_names, raw.words[row]), ""))
        for row in np.flatnonzero(~is_barcode)
    )
    if not stains:
        return Codebook(names, np.ascontiguousarray(raw.words), raw.bit_names, ids, tuple(notes))
    labels = listed((stain.name or "an unnamed row" for stain in stains), 20)
    notes.append(f"Set aside as stains, since they are sequential or light a single bit: {labels}.")
    kept = np.array(raw.words[rows].any(axis=0) | ~raw.words.any(axis=0))
    if not kept.all():
        notes.append(f"Left out of the code, since only stains light them: {listed(compress(raw.bit_names, ~kept))}.")
    columns = tuple(dict.fromkeys([*raw.bit_names, *(stain.column for stain in stains if stain.column)]))
    words = np.ascontiguousarray(raw.words[rows][:, kept])
    return CodebookWithStains(names, words, tuple(compress(raw.bit_names, kept)), ids, tuple(notes), columns, stains)


def _distinct_names(path: Path, names: list[str], lines: Sequence[int]) -> tuple[tuple[str, ...], list[str]]:
    notes = []
    taken = set(names)
    for name, rows in rows_by(names).items():
        where = listed(lines[row] for row in rows)
        if not name or ("blank" in name.lower() and len(rows) > 1):
            stem = name or "Blank-unnamed"
            free = (label for number in range(1, 2 * len(names) + 1) if (label := f"{stem}-{number}") not in taken)
            for row in rows:
                names[row] = next(free)
            cause = f"are all called {name}" if name else "have no name, and were taken for blanks"
            notes.append(f"The codewords in rows {where} {cause}; they were numbered from {names[rows[0]]}.")
        elif len(rows) > 1:
            remedy = f"{_DATE_CAUSE}, so restore their names" if is_date(name) else "give each row its own name"
            raise InputError(f"{path} has the name {quoted(name)} in rows {where}; {remedy}.")
    if dates := [f"{name} (row {line})" for name, line in zip(names, lines, strict=True) if is_date(name)]:
        notes.append(f"Some names look like dates and were kept as they are: {listed(dates)}; {_DATE_CAUSE}.")
    return tuple(names), notes


def _refuse_shared_words(path: Path, words: Bools, names: Sequence[str], lines: Sequence[int]) -> None:
    for rows in rows_by(word.tobytes() for word in words).values():
        if len(rows) > 1:
            genes = listed(f"{names[row]} (row {lines[row]})" for row in rows)
            raise InputError(f"In {path}, {genes} have the same codeword and cannot be told apart; keep one.")
