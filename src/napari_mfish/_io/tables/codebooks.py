"""Codebooks in every dialect, checked, with their stains set aside."""

import csv
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.codebook import Codebook, is_blank_name
from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.limits import MAX_BITS, MAX_WORDS, check_limit
from napari_mfish._io.messages import listed, quoted, reading
from napari_mfish._io.numerals import bit_value, is_mostly_numbers
from napari_mfish._io.tables.barcodes import BARCODE_KEYS, is_header, read_barcodes, round_and_colour_names
from napari_mfish._io.tables.genes import ID_KEYS, NAME_KEYS, first_text_column, read_ids, read_names
from napari_mfish._io.tables.spreadsheet import ERROR_VALUE, as_text, from_text, is_date
from napari_mfish._io.tables.table import Table, read_table
from napari_mfish._io.text import key_of, peek, read_json
from napari_mfish._io.wording import counted

_DATE_CAUSE = "a spreadsheet turns names such as MARCH2 and MARC2 into dates"
_KIND_KEY = "barcodetype"  # MERSCOPE's column that tells barcodes from sequential stains
_JSON_PEEK_BYTES = 256  # in which a JSON file's opening bracket stands
_MOST_STAINS_LISTED = 20  # more than a panel has, since the user should check each


class StainRow(NamedTuple):
    name: str
    id: str
    column: str  # the one that it lights, if any


@dataclass(frozen=True, eq=False)
class CodebookWithStains(Codebook):
    """A codebook whose file also lists stains. A stack may hold their planes, and writing it puts them back."""

    columns: tuple[str, ...] = ()  # the bits, and the columns that only stains light, in the file's order
    stains: tuple[StainRow, ...] = ()


class _Unchecked(NamedTuple):
    """A codebook as its file has it."""

    codebook: Codebook
    lines: list[int]  # where each word stands, for messages


def all_columns(codebook: Codebook) -> tuple[str, ...]:
    """The names of the bits, and of the stains' columns among them."""
    return codebook.columns if isinstance(codebook, CodebookWithStains) else codebook.bit_names


def read_codebook(path: Path | str) -> Codebook:
    """Read a codebook. Rows that are sequential or light a single bit are set aside as stains.

    Args:
        path: MERlin's old or new form, MERSCOPE's, SpaceTx JSON, or a plain CSV, TSV or xlsx table.
    """
    path = Path(path)
    unchecked = _read_spacetx(path) if _is_json(path) else _read_table(path)
    return _checked(path, unchecked)


def write_codebook(codebook: Codebook, path: Path | str) -> None:
    """Write MERlin's form: `name,id`, then a column for each bit.

    Args:
        codebook: What to write. Stains that were set aside when it was read are put back.
        path: The CSV file to write. One that exists is replaced.
    """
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


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json" or (path.is_file() and peek(path, _JSON_PEEK_BYTES).lstrip().startswith("{"))


def _read_table(path: Path) -> _Unchecked:
    table = read_table(path, "a codebook", {*NAME_KEYS, *ID_KEYS, *BARCODE_KEYS, _KIND_KEY})
    if table.find((*NAME_KEYS, *BARCODE_KEYS)) is None and not is_header(table):
        table = table.headerless()
    check_limit(path, len(table.rows), MAX_WORDS, "codewords")
    name_column = table.find(NAME_KEYS)
    id_column = table.find(ID_KEYS)
    kind_column = table.find([_KIND_KEY])

    sequential = [row for row in table.rows if row.entry(kind_column).casefold() == "sequential"]
    stains = _read_stains(replace(table, rows=sequential), name_column, id_column)
    table = replace(table, rows=[row for row in table.rows if row.entry(kind_column).casefold() != "sequential"])
    if not table.rows:
        raise InputError(f"{path} holds no barcodes below its header; check that it is the codebook.")

    barcodes = read_barcodes(table, (name_column, id_column, kind_column), _stated_bit_names(table))
    if name_column is None:
        name_column = first_text_column(table, (id_column, kind_column, *barcodes.columns))
    if not any(table.column(name_column)) and not any(table.column(id_column)):
        raise InputError(f"{path} has no column of gene names; add one named `name`.")
    names = read_names(table, name_column)
    notes = [*table.notes, *barcodes.notes]
    if barcodes.colours and len(barcodes.columns) > 1 and not any(table.header.entries):  # 1,2,3,4 could be either
        notes.append(f"{path.name} has no header, so its first row was read as the barcode of {quoted(names[0])}.")
    codebook = CodebookWithStains(
        names=tuple(names),
        words=barcodes.words,
        bit_names=tuple(map(from_text, barcodes.bit_names)),
        ids=tuple(read_ids(table, id_column)),
        notes=tuple(notes),
        colours=barcodes.colours,
        stains=stains,
    )
    return _Unchecked(codebook, [row.line for row in table.rows])


def _read_stains(table: Table, name_column: int | None, id_column: int | None) -> tuple[StainRow, ...]:
    names = read_names(table, name_column)
    ids = read_ids(table, id_column)
    columns = [_first_lit(table.header.entries, map(bit_value, row.entries)) for row in table.rows]
    return tuple(map(StainRow, names, ids, columns))


def _first_lit(columns: Iterable[str], bits: Iterable[object]) -> str:
    return next(compress(columns, bits), "")


def _stated_bit_names(table: Table) -> list[str]:
    """Older MERlin's line above the header."""
    for row in table.preamble:
        if key_of(row.entries[0]) == "bitnames":
            return row.entries[1:]
    return []


def _read_spacetx(path: Path) -> _Unchecked:
    mappings = read_json(path, "a SpaceTx codebook").get("mappings")
    if not isinstance(mappings, list) or not mappings:
        raise InputError(f"{path} is not a SpaceTx codebook: it has no list of `mappings`.")
    check_limit(path, len(mappings), MAX_WORDS, "codewords")
    names = []
    lit = []  # (row, round, colour)
    for row, mapping in enumerate(mappings):
        where = f"{path}, mapping {row + 1}"
        with reading(where, "a `target` and its `codeword` of r, c and v"):
            names.append(str(mapping["target"] or "").strip())
            places = [(entry["r"], entry["c"]) for entry in mapping["codeword"] if float(entry.get("v", 1)) > 0]
            if any(float(index) < 0 or float(index) % 1 for place in places for index in place):
                raise InputError(f"{where}: rounds and channels are whole numbers from 0.")
            lit += [(row, int(round_), int(colour)) for round_, colour in places]

    rounds = 1 + max((round_ for _, round_, _ in lit), default=0)
    colours = 1 + max((colour for _, _, colour in lit), default=0)
    check_limit(path, rounds * colours, MAX_BITS, "bits")
    words = np.zeros((len(names), rounds * colours), dtype=bool)
    for row, round_, colour in lit:
        words[row, round_ * colours + colour] = True
    codebook = Codebook(tuple(names), words, round_and_colour_names(rounds, colours), ids=("",) * len(names))
    return _Unchecked(codebook, list(range(1, len(names) + 1)))


def _checked(path: Path, unchecked: _Unchecked) -> Codebook:
    """The barcodes alone, each with a name, and a word of its own."""
    raw = unchecked.codebook
    for name, bits in indices_by(raw.bit_names).items():
        if len(bits) > 1:
            raise InputError(f"{path} has two bits named {quoted(name)}; give each its own name.")
    is_barcode = raw.words.sum(axis=1) > 1
    if not is_barcode.any():
        raise InputError(f"No row of {path} lights two bits or more, so it holds no barcodes to decode.")

    rows, repeat_notes = _without_repeats(unchecked, np.flatnonzero(is_barcode).tolist())
    lines = [unchecked.lines[row] for row in rows]
    names, name_notes = _checked_names(path, [raw.names[row] or raw.ids[row] for row in rows], lines)
    words = np.ascontiguousarray(raw.words[rows])
    _refuse_shared_words(path, words, names, lines)
    ids = tuple(raw.ids[row] for row in rows)
    barcodes = Codebook(names, words, raw.bit_names, ids, (*raw.notes, *repeat_notes, *name_notes), raw.colours)

    stains = list(_stains(raw))
    for row in np.flatnonzero(~is_barcode):
        stains.append(StainRow(raw.names[row], raw.ids[row], _first_lit(raw.bit_names, raw.words[row])))
    if not stains:
        return barcodes
    only_stains_light = np.array(raw.words.any(axis=0) & ~words.any(axis=0))
    return _with_stains_aside(barcodes, stains, only_stains_light)


def _with_stains_aside(barcodes: Codebook, stains: list[StainRow], only_stains_light: Bools) -> CodebookWithStains:
    labels = listed((stain.name or "an unnamed row" for stain in stains), _MOST_STAINS_LISTED)
    notes = [*barcodes.notes, f"Set aside as stains, since they are sequential or light a single bit: {labels}."]
    if only_stains_light.any():
        left_out = listed(compress(barcodes.bit_names, only_stains_light))
        notes.append(f"Left out of the code, since only stains light them: {left_out}.")
    stain_columns = [stain.column for stain in stains if stain.column]
    return CodebookWithStains(
        names=barcodes.names,
        words=np.ascontiguousarray(barcodes.words[:, ~only_stains_light]),
        bit_names=tuple(compress(barcodes.bit_names, ~only_stains_light)),
        ids=barcodes.ids,
        notes=tuple(notes),
        colours=barcodes.colours,
        columns=tuple(dict.fromkeys([*barcodes.bit_names, *stain_columns])),
        stains=tuple(stains),
    )


def _without_repeats(unchecked: _Unchecked, rows: list[int]) -> tuple[list[int], list[str]]:
    """The rows that do not repeat an earlier one's name, id and word, and a note on those that do."""
    raw = unchecked.codebook
    alike = indices_by((raw.names[row], raw.ids[row], raw.words[row].tobytes()) for row in rows)
    kept = [rows[first] for first, *_ in alike.values()]
    repeats = [f"{raw.names[row]} (row {unchecked.lines[row]})".lstrip() for row in sorted(set(rows) - set(kept))]
    return kept, [f"Left out, since the same row stands above: {listed(repeats)}."] if repeats else []


def _checked_names(path: Path, names: list[str], lines: Sequence[int]) -> tuple[tuple[str, ...], list[str]]:
    """The names with unnamed and like-named blanks numbered, and notes. Other rows of one name are one gene's."""
    notes = []
    taken = set(names)
    shared = []
    are_numbers = is_mostly_numbers(names)
    for name, rows in indices_by(names).items():
        where = listed(lines[row] for row in rows)
        if not name or (is_blank_name(name) and len(rows) > 1):
            stem = name or "Blank-unnamed"
            numbered = (f"{stem}-{number}" for number in count(1))
            free = (label for label in numbered if label not in taken)
            for row in rows:
                names[row] = next(free)
            cause = f"are all called {name}" if name else "have no name, and were taken for blanks"
            notes.append(f"The codewords in rows {where} {cause}; they were numbered from {names[rows[0]]}.")
        elif len(rows) > 1:
            if cause := _how_lost(name, are_numbers):
                raise InputError(
                    f"{path} has the name {quoted(name)} in rows {where}; {cause}, so restore their names."
                )
            shared.append(f"{name} ({len(rows)})")
    if shared:
        notes.append(f"Several barcodes share a name, and their calls are counted as one gene's: {listed(shared)}.")
    spellings = list(dict.fromkeys(names))
    alike = indices_by(unicodedata.normalize("NFKC", name).casefold() for name in spellings)
    if near := [spellings[index] for indices in alike.values() if len(indices) > 1 for index in indices]:
        notes.append(
            f"Some names differ only in their letters' case or form, and were kept as different genes: {listed(near)}."
        )
    if unused := [name for name in names if is_blank_name(name) and "blank" not in name.lower()]:
        notes.append(f"Taken for {counted(len(unused), 'blank')}, as unused codewords by name: {listed(unused)}.")
    if dates := [f"{name} (row {line})" for name, line in zip(names, lines, strict=True) if is_date(name)]:
        notes.append(f"Some names look like dates and were kept as they are: {listed(dates)}; {_DATE_CAUSE}.")
    return tuple(names), notes


def _how_lost(name: str, are_numbers: bool) -> str:
    """Why rows with this name may be different genes; empty for a real name. `are_numbers`: whether most names are."""
    is_day_number = name.isdecimal() and not are_numbers  # a date in a cell that has lost its format
    if is_date(name) or is_day_number:
        return _DATE_CAUSE
    return "that is a spreadsheet's error" if ERROR_VALUE.fullmatch(name) else ""


def _refuse_shared_words(path: Path, words: Bools, names: Sequence[str], lines: Sequence[int]) -> None:
    for rows in indices_by(word.tobytes() for word in words).values():
        if len(rows) > 1:
            genes = listed(f"{names[row]} (row {lines[row]})" for row in rows)
            raise InputError(f"In {path}, {genes} have the same codeword and cannot be told apart; keep one.")
