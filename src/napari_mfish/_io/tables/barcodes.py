"""The ways in which a table spells its codewords: a column per bit, a string of bits, or a colour per round."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_BITS, check_limit
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import bit_value
from napari_mfish._io.tables.table import Table
from napari_mfish._io.text import key_of

BARCODE_KEYS = ("barcode", "barcodes", "codeword", "bitstring", "code", "binarycode", "colorcode", "colourcode", "bits")

_FLAG_KEYS = {"index", "expressed", "blank", "isblank", "control", "iscontrol", "used", "include"}
_DECORATION = re.compile(r"""[\s\[\](),;'"=]""")
_SCIENTIFIC = re.compile(r"\d(?:\.?\d+)?E\+?\d+")
_SPREADSHEET_DIGITS = 15
_MOST_COLOURS = 10
_AS_TEXT = "go back to the original file, and import its barcode column as text."


@dataclass(frozen=True)
class Barcodes:
    words: Bools  # (rows, bits)
    bit_names: tuple[str, ...]
    columns: tuple[int, ...]  # the columns of the table that spelt them
    notes: tuple[str, ...] = ()


def round_and_colour_names(rounds: int, colours: int) -> tuple[str, ...]:
    return tuple(f"r{round_}c{colour}" for round_ in range(rounds) for colour in range(colours))


def rounds_and_colours(bit_names: Sequence[str]) -> list[tuple[int, int]] | None:
    """Each bit's round and colour, where the names tell them, as `r0c1` and `round1_ch2` do."""
    form = re.compile(r"(?:r|round|cycle|hyb)(\d{1,6})(?:c|ch|channel|colou?r)(\d{1,6})")
    found = [(int(match[1]), int(match[2])) for name in bit_names if (match := form.fullmatch(key_of(name)))]
    return found if len(found) == len(bit_names) else None


def is_header(table: Table) -> bool:
    """False where the first row is a codeword like the others."""
    cells = table.header.cells
    if sum(bit_value(cell) is not None for cell in cells) >= max(3, len(cells) / 2):
        return False
    return not any(
        re.fullmatch(r"\d{2,}|[ACGT]{2,}", _bare(cell)) and _is_code([_bare(below) for below in table.column(column)])
        for column, cell in enumerate(cells)
    )


def read_barcodes(table: Table, taken: Collection[int | None], bit_names: Sequence[str]) -> Barcodes:
    """The codewords in the columns that are not `taken`. `bit_names` are those that stood above the header."""
    free = [c for c in range(table.width) if c not in taken and key_of(table.header.cells[c]) not in _FLAG_KEYS]
    cells = {column: table.column(column) for column in free}
    binary = [column for column in free if _mostly(bit_value(cell) is not None for cell in cells[column] if cell)]
    per_round = [c for c in free if re.fullmatch(r"(r|round|cycle|hyb)\d+", key_of(table.header.cells[c]))]
    if len(per_round) > 1 and not set(per_round) <= set(binary):
        codes = ["".join(cells[column][row] for column in per_round).upper() for row in range(len(table.rows))]
        return _from_strings(table, per_round, codes, ())

    strings = {column: [_bare(cell) for cell in cells[column]] for column in free if column not in binary}
    named = table.find(BARCODE_KEYS)
    coded = [column for column, codes in strings.items() if _is_code(codes)]
    coded = [named] if named in coded else [c for c in coded if _mostly(map(_is_binary, strings[c]))] or coded
    if len(binary) >= (4 if coded else 2):
        return _from_columns(table, binary, cells)
    if len(coded) == 1:
        return _from_strings(table, coded, strings[coded[0]], bit_names)
    if coded:
        names = listed(table.header.cells[column] or column + 1 for column in coded)
        raise InputError(f"In {table.path}, columns {names} could each be the barcodes; name the right one `barcode`.")
    if named in strings:
        return _from_strings(table, [named], strings[named], bit_names)
    raise InputError(
        f"{table.path} is not a codebook: its columns ({listed(map(quoted, table.header.cells))}) hold no barcodes. "
        "Give `name,id` and a 0/1 column per bit, or a column named `barcode`."
    )


def _bare(cell: str) -> str:
    return _DECORATION.sub("", cell).upper()


def _mostly(verdicts: Iterable[bool]) -> bool:
    counts = Counter(verdicts)
    return counts[True] > counts[False]


def _is_binary(code: str) -> bool:
    return len(code) > 1 and (not code.strip("01") or bool(_SCIENTIFIC.fullmatch(code)))


def _is_code(codes: list[str]) -> bool:
    """Whether these are strings of bits, or of a few symbols and one length."""
    if _mostly(map(_is_binary, codes)):
        return True
    length = Counter(map(len, codes)).most_common(1)[0][0] if codes else 0
    usual = [code for code in codes if len(code) == length and code.isalnum()]
    return length > 1 and 2 * len(set(usual)) > len(codes) and len(set("".join(usual))) <= 6


def _from_columns(table: Table, columns: list[int], cells: dict[int, list[str]]) -> Barcodes:
    check_limit(table.path, len(columns), MAX_BITS, "bits")
    values = {column: [bit_value(cell) for cell in cells[column]] for column in columns}
    only_ones = not any(False in bits for bits in values.values())  # the zeros were left empty
    columns = [column for column in columns if only_ones or _mostly(map(bool, cells[column]))] or columns
    for column in columns:
        for row in (row for row, value in enumerate(values[column]) if value is None):
            # A stain's row may be empty here, and have its bit in a column that the barcodes leave empty.
            filled = [other for other in values if cells[other][row]]
            if cells[column][row] or not (only_ones or (filled and not set(filled) & set(columns))):
                found = quoted(cells[column][row]) if cells[column][row] else "nothing"
                raise InputError(f"{table.place(row, column)} holds {found}; a bit is 0 or 1.")
    words = np.array([values[column] for column in columns], dtype=bool).T
    names = tuple(table.header.cells[column] or f"bit{bit + 1}" for bit, column in enumerate(columns))
    return Barcodes(words, names, tuple(columns))


def _from_strings(table: Table, columns: list[int], codes: list[str], bit_names: Sequence[str]) -> Barcodes:
    binary = _mostly(map(_is_binary, codes))
    for row, code in enumerate(codes):
        if _SCIENTIFIC.fullmatch(code):
            raise InputError(
                f"{table.place(row)}: a spreadsheet rounded the barcode to {table.column(columns[0])[row]}, "
                f"in scientific notation, and its digits are lost; {_AS_TEXT}"
            )
        if not code.isalnum() or (binary and code.strip("01")):
            form = "only 0 and 1" if binary else "a letter or digit for each round"
            raise InputError(f"{table.place(row)}: the barcode {quoted(code)} should hold {form}.")
    check_limit(table.path, max(map(len, codes)), MAX_BITS, "bits")
    codes, notes = _equal_lengths(table, codes, len(bit_names) if binary else 0)
    symbols = np.array(codes).view("U1").reshape(len(codes), -1)
    if binary:
        names = tuple(bit_names) or tuple(f"bit{bit + 1}" for bit in range(symbols.shape[1]))
        return Barcodes(symbols == "1", names, tuple(columns), notes)

    colours = _colours(table, set("".join(codes)))
    check_limit(table.path, symbols.shape[1] * len(colours), MAX_BITS, "bits")
    words = (symbols[:, :, None] == np.array(colours)).reshape(len(codes), -1)
    note = (
        f"The barcodes give one colour per round; {listed(colours, _MOST_COLOURS)} were taken as the colours in order."
    )
    return Barcodes(words, round_and_colour_names(symbols.shape[1], len(colours)), tuple(columns), (*notes, note))


def _colours(table: Table, symbols: set[str]) -> list[str]:
    if symbols <= set("0123456789"):
        return [str(digit) for digit in range(0 if "0" in symbols else 1, int(max(symbols)) + 1)]
    if symbols <= set("ACGT"):
        return list("ACGT")
    if len(symbols) > _MOST_COLOURS or not all(map(str.isalpha, symbols)):
        raise InputError(
            f"The barcodes of {table.path} use the symbols {listed(sorted(symbols), 12)}; "
            "write them with 0 and 1, or with one digit or one letter for each round."
        )
    return sorted(symbols)


def _equal_lengths(table: Table, codes: list[str], stated: int) -> tuple[list[str], tuple[str, ...]]:
    """The codes with any leading zeros that a spreadsheet dropped, if nothing else was lost."""
    longest = max(map(len, codes))
    as_numbers = all(code.isdigit() and code[0] != "0" for code in codes) and len(set(map(len, codes))) > 1
    if not (as_numbers and "0" in "".join(codes) and longest <= (stated or longest)):
        length = stated or Counter(map(len, codes)).most_common(1)[0][0]
        for row, code in enumerate(codes):
            if len(code) != length:
                others = "bit_names lists" if stated else "the others have"
                raise InputError(
                    f"{table.place(row)}: the barcode {code} has {len(code)} places, but {others} {length}; correct it."
                )
        return codes, ()

    # Past 15 digits a spreadsheet writes zeros. Equal weights show that it has zeroed no lit bit.
    weights = [code.count("1") for code in codes]
    for row, code in enumerate(codes):
        if len(code) > _SPREADSHEET_DIGITS and "1" not in code[_SPREADSHEET_DIGITS:] and weights[row] < max(weights):
            raise InputError(
                f"{table.place(row)}: a spreadsheet took the barcodes for numbers, dropping their leading zeros "
                f"and any digit after the 15th; {_AS_TEXT}"
            )
    length = stated or longest
    note = f"The barcodes had lost their leading zeros, as in a spreadsheet, and were filled up to {length} places."
    return [code.zfill(length) for code in codes], (note,)
