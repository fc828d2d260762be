"""The ways in which a table spells its codewords: a column per bit, a string of bits, or a colour per round."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from statistics import mode

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_BITS, check_limit
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import bit_value
from napari_mfish._io.tables.table import Table
from napari_mfish._io.text import key_of

BARCODE_KEYS = ("barcode", "barcodes", "codeword", "bitstring", "code", "binarycode", "colorcode", "colourcode", "bits")

# Columns that may hold 0 and 1 and yet are no bits.
_FLAG_KEYS = {"index", "expressed", "blank", "isblank", "control", "iscontrol", "used", "include"}
_DECORATION = re.compile(r"""[\s\[\](),;'"=]""")  # as in [0, 1, 1] or ="011"
_SCIENTIFIC = re.compile(r"\d(?:\.?\d+)?E\+?\d+")
_SPREADSHEET_DIGITS = 15  # of a number; it writes zeros for the rest
_MOST_COLOURS = 10  # in a round
_MOST_UNNAMED_SYMBOLS = 6  # in a column that is taken for barcodes by its looks; names and ids use more
_MOST_SYMBOLS_LISTED = 12  # enough to show that there are too many
_LEAST_BITS_IN_FIRST_ROW = 3  # a header may well name two columns 0 and 1
_LEAST_BIT_COLUMNS = 2
_LEAST_BIT_COLUMNS_BESIDE_STRINGS = 4  # fewer are likelier flags than the barcodes
_AS_TEXT = "go back to the original file, and import its barcode column as text."


@dataclass(frozen=True)
class Barcodes:
    words: Bools  # (rows, bits)
    bit_names: tuple[str, ...]
    columns: tuple[int, ...]  # the columns of the table that spelt them
    notes: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()  # the symbol of each, where the table gives one colour per round


def round_and_colour_names(rounds: int, colours: int) -> tuple[str, ...]:
    """Names for the bits of so many rounds and colours: r0c0, r0c1 and so on."""
    return tuple(f"r{round_}c{colour}" for round_ in range(rounds) for colour in range(colours))


def rounds_and_colours(bit_names: Sequence[str]) -> list[tuple[int, int]] | None:
    """Each bit's round and colour, where the names tell them, as `r0c1` and `round1_ch2` do."""
    form = re.compile(r"(?:r|round|cycle|hyb)(\d{1,6})(?:c|ch|channel|colou?r)(\d{1,6})")
    found = [(int(match[1]), int(match[2])) for name in bit_names if (match := form.fullmatch(key_of(name)))]
    return found if len(found) == len(bit_names) else None


def is_header(table: Table) -> bool:
    """False where the first row is a codeword like the others."""
    entries = table.header.entries
    bits = sum(bit_value(entry) is not None for entry in entries)
    if bits >= max(_LEAST_BITS_IN_FIRST_ROW, len(entries) / 2):
        return False
    for column, entry in enumerate(entries):
        if re.fullmatch(r"\d{2,}|[ACGT]{2,}", _bare(entry)) and _are_codes(_bare_column(table, column)):
            return False
    return True


def read_barcodes(table: Table, taken: Collection[int | None], bit_names: Sequence[str]) -> Barcodes:
    """The codewords in the columns that are not `taken`. `bit_names` are those that stood above the header."""
    keys = [key_of(name) for name in table.header.entries]
    free = [column for column, key in enumerate(keys) if column not in taken and key not in _FLAG_KEYS]
    bit_columns = [column for column in free if _are_bits(table.column(column))]

    round_columns = [column for column in free if re.fullmatch(r"(r|round|cycle|hyb)\d+", keys[column])]
    if len(round_columns) > 1 and not set(round_columns) <= set(bit_columns):
        codes = ["".join(map(row.entry, round_columns)).upper() for row in table.rows]
        return _from_strings(table, round_columns, codes, ())

    strings = {column: _bare_column(table, column) for column in free if column not in bit_columns}
    named = table.find(BARCODE_KEYS)
    string_columns = _likeliest_codes(strings, named)
    if len(bit_columns) >= (_LEAST_BIT_COLUMNS_BESIDE_STRINGS if string_columns else _LEAST_BIT_COLUMNS):
        return _from_bit_columns(table, bit_columns)
    if len(string_columns) == 1:
        return _from_strings(table, string_columns, strings[string_columns[0]], bit_names)
    if string_columns:
        names = listed(map(table.label, string_columns))
        raise InputError(f"In {table.path}, columns {names} could each be the barcodes; name the right one `barcode`.")
    if named in strings:
        return _from_strings(table, [named], strings[named], bit_names)
    raise InputError(
        f"{table.path} is not a codebook: its columns ({listed(map(quoted, table.header.entries))}) hold no barcodes. "
        "Give `name,id` and a 0/1 column per bit, or a column named `barcode`."
    )


def _likeliest_codes(strings: dict[int, list[str]], named: int | None) -> list[int]:
    """Of the columns that look like barcodes: the one that is named so, or else the binary ones, or else all."""
    candidates = [column for column, codes in strings.items() if _are_codes(codes)]
    if named in candidates:
        return [named]
    return [column for column in candidates if _mostly(map(_is_binary, strings[column]))] or candidates


def _bare_column(table: Table, column: int) -> list[str]:
    return [_bare(entry) for entry in table.column(column)]


def _bare(entry: str) -> str:
    return _DECORATION.sub("", entry).upper()


def _mostly(verdicts: Iterable[bool]) -> bool:
    counts = Counter(verdicts)
    return counts[True] > counts[False]


def _is_binary(code: str) -> bool:
    return len(code) > 1 and (not code.strip("01") or bool(_SCIENTIFIC.fullmatch(code)))


def _are_bits(entries: list[str]) -> bool:
    return _mostly(bit_value(entry) is not None for entry in entries if entry)


def _are_codes(codes: list[str]) -> bool:
    """Whether these are strings of bits, or distinct strings of a few symbols and one length."""
    if _mostly(map(_is_binary, codes)):
        return True
    length = _usual_length(codes)
    distinct = {code for code in codes if len(code) == length and code.isalnum()}
    symbols = set("".join(distinct))
    return length > 1 and len(distinct) > len(codes) / 2 and len(symbols) <= _MOST_UNNAMED_SYMBOLS


def _usual_length(codes: list[str]) -> int:
    return mode(map(len, codes)) if codes else 0


def _from_bit_columns(table: Table, candidates: list[int]) -> Barcodes:
    check_limit(table.path, len(candidates), MAX_BITS, "bits")
    entries = {column: table.column(column) for column in candidates}
    values = {column: [bit_value(entry) for entry in entries[column]] for column in candidates}
    zeros_left_empty = not any(False in bits for bits in values.values())
    mostly_filled = [column for column in candidates if _mostly(map(bool, entries[column]))]
    columns = candidates if zeros_left_empty or not mostly_filled else mostly_filled

    def is_stain(row: int) -> bool:
        """A stain's row may be empty here, and have its bit in a column that the barcodes leave empty."""
        filled = {column for column in candidates if entries[column][row]}
        return bool(filled) and filled.isdisjoint(columns)

    for column in columns:
        for row, (entry, value) in enumerate(zip(entries[column], values[column], strict=True)):
            if value is None and (entry or not (zeros_left_empty or is_stain(row))):
                found = quoted(entry) if entry else "nothing"
                raise InputError(f"{table.place(row, column)} holds {found}; a bit is 0 or 1.")
    words = np.array([values[column] for column in columns], dtype=bool).T
    names = tuple(table.header.entries[column] or f"bit{bit + 1}" for bit, column in enumerate(columns))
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
    names = round_and_colour_names(symbols.shape[1], len(colours))
    return Barcodes(words, names, tuple(columns), (*notes, note), tuple(colours))


def _colours(table: Table, symbols: set[str]) -> list[str]:
    """The symbol of each colour in order, with those that no barcode happens to use."""
    if symbols <= set("0123456789"):
        first = 0 if "0" in symbols else 1
        return [str(digit) for digit in range(first, int(max(symbols)) + 1)]
    if symbols <= set("ACGT"):
        return list("ACGT")
    if len(symbols) > _MOST_COLOURS or not all(map(str.isalpha, symbols)):
        raise InputError(
            f"The barcodes of {table.path} use the symbols {listed(sorted(symbols), _MOST_SYMBOLS_LISTED)}; "
            "write them with 0 and 1, or with one digit or one letter for each round."
        )
    return sorted(symbols)


def _equal_lengths(table: Table, codes: list[str], stated: int) -> tuple[list[str], tuple[str, ...]]:
    """The codes at one length, which is `stated` unless that is 0, and a note if they had to be restored."""
    if _lost_leading_zeros(codes, stated):
        return _with_leading_zeros(table, codes, stated or max(map(len, codes)))
    length = stated or _usual_length(codes)
    others = "bit_names lists" if stated else "the others have"
    for row, code in enumerate(codes):
        if len(code) != length:
            raise InputError(
                f"{table.place(row)}: the barcode {code} has {len(code)} places, but {others} {length}; correct it."
            )
    return codes, ()


def _lost_leading_zeros(codes: list[str], stated: int) -> bool:
    lengths = set(map(len, codes))
    written_as_numbers = all(code.isdigit() and code[0] != "0" for code in codes)
    too_long = 0 < stated < max(lengths)
    return written_as_numbers and len(lengths) > 1 and "0" in "".join(codes) and not too_long


def _with_leading_zeros(table: Table, codes: list[str], length: int) -> tuple[list[str], tuple[str, ...]]:
    # Past 15 digits a spreadsheet writes zeros. Equal weights show that it has zeroed no lit bit.
    full_weight = max(code.count("1") for code in codes)
    for row, code in enumerate(codes):
        tail = code[_SPREADSHEET_DIGITS:]
        if tail and "1" not in tail and code.count("1") < full_weight:
            raise InputError(
                f"{table.place(row)}: a spreadsheet took the barcodes for numbers, dropping their leading zeros "
                f"and any digit after the 15th; {_AS_TEXT}"
            )
    note = f"The barcodes had lost their leading zeros, as in a spreadsheet, and were filled up to {length} places."
    return [code.zfill(length) for code in codes], (note,)
