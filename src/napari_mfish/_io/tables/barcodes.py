"""The ways in which a table spells its codewords: a column per bit, a string of bits, or a colour per round."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import mostly
from napari_mfish._io.limits import MAX_BITS, check_limit
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import bit_value
from napari_mfish._io.tables import colours as per_round
from napari_mfish._io.tables.table import Table
from napari_mfish._io.text import key_of

BARCODE_KEYS = ("barcode", "barcodes", "codeword", "bitstring", "code", "binarycode", "colorcode", "colourcode", "bits")

# Columns that may hold 0 and 1 and yet are no bits.
_FLAG_KEYS = {"index", "expressed", "blank", "isblank", "control", "iscontrol", "used", "include"}
_DECORATION = re.compile(r"""[\s\[\](),;'"=]""")  # as in [0, 1, 1] or ="011"
_SCIENTIFIC = re.compile(r"\d(?:\.?\d+)?E\+?\d+")
_SPREADSHEET_DIGITS = 15  # of a number; it writes zeros for the rest
_MOST_UNNAMED_SYMBOLS = 6  # in a column that is taken for barcodes by its looks; names and ids use more
_LEAST_UNNAMED_ROUNDS = 3  # in such a column with separators; two would be a decimal number
_COLOUR_DIGITS = 2  # at most; so 10, 11 and 12 in one of several like columns are colours, and no barcodes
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
        if per_round.separated(entry) and _are_separated_codes(table.column(column)):
            return False
    return not _starts_with_colours(table)


def _starts_with_colours(table: Table) -> bool:
    """Whether the first row holds colours as the others do, and not the numbers of the rounds or bits."""
    entries = table.header.entries
    columns = per_round.colour_columns(table.headerless(), range(table.width))
    first = [symbol for column in columns if (symbol := per_round.symbol_of(entries[column]))]
    below = {per_round.symbol_of(entry) for column in columns for entry in table.column(column)}
    has_name = any(entry for column, entry in enumerate(entries) if column not in columns)
    if not has_name or below <= {"0", "1", None}:
        return False
    if len(first) <= len(columns) / 2:  # one slip in the first row does not make it a header
        return False
    counts_up = all(map(str.isdigit, first)) and (np.diff(np.array(first).astype(int)) == 1).all()
    looks_like_header = counts_up or all(map(str.isalpha, first))
    return set(first) <= below or not looks_like_header


def read_barcodes(table: Table, taken: Collection[int | None], bit_names: Sequence[str]) -> Barcodes:
    """The codewords in the columns that are not `taken`. `bit_names` are those that stood above the header."""
    keys = [key_of(name) for name in table.header.entries]
    free = [column for column, key in enumerate(keys) if column not in taken and key not in _FLAG_KEYS]
    bit_columns = [column for column in free if _are_bits(table.column(column))]

    round_columns = [column for column in free if re.fullmatch(r"(r|round|cycle|hyb)\d+", keys[column])]
    if len(round_columns) > 1 and not set(round_columns) <= set(bit_columns):
        return _from_round_columns(table, round_columns)

    strings = {column: _bare_column(table, column) for column in free if column not in bit_columns}
    named = table.find(BARCODE_KEYS)
    colour_columns = per_round.colour_columns(table, free)
    colours_alone = [column for column in colour_columns if _are_short(table.column(column))]
    string_columns = _likeliest_codes({key: codes for key, codes in strings.items() if key not in colours_alone}, named)
    # Columns that are known by their looks alone yield to any other spelling of the barcodes.
    has_other_bits = len(set(bit_columns) - set(colour_columns)) >= _LEAST_BIT_COLUMNS_BESIDE_STRINGS
    if colour_columns and not (string_columns or named in strings or has_other_bits):
        return _from_round_columns(table, colour_columns)
    if len(bit_columns) >= (_LEAST_BIT_COLUMNS_BESIDE_STRINGS if string_columns else _LEAST_BIT_COLUMNS):
        return _from_bit_columns(table, bit_columns)
    if not string_columns and named in strings:
        string_columns = [named]
    string_columns = string_columns or [column for column in strings if _are_separated_codes(table.column(column))]
    if len(string_columns) == 1:
        return _from_one_column(table, string_columns[0], bit_names)
    if string_columns:
        names = listed(map(table.label, string_columns))
        raise InputError(f"In {table.path}, columns {names} could each be the barcodes; name the right one `barcode`.")
    raise InputError(
        f"{table.path} is not a codebook: its columns ({listed(map(quoted, table.header.entries))}) hold no barcodes. "
        "Give `name,id` and a 0/1 column per bit, a column of colours per round, or a column named `barcode`."
    )


def _likeliest_codes(strings: dict[int, list[str]], named: int | None) -> list[int]:
    """Of the columns that look like barcodes: the one that is named so, or else the binary ones, or else all."""
    candidates = [column for column, codes in strings.items() if _are_codes(codes)]
    if named in candidates:
        return [named]
    return [column for column in candidates if mostly(map(_is_binary, strings[column]))] or candidates


def _bare_column(table: Table, column: int) -> list[str]:
    return [_bare(entry) for entry in table.column(column)]


def _bare(entry: str) -> str:
    return _DECORATION.sub("", entry).upper()


def _is_binary(code: str) -> bool:
    return len(code) > 1 and (not code.strip("01") or bool(_SCIENTIFIC.fullmatch(code)))


def _are_bits(entries: list[str]) -> bool:
    return mostly(bit_value(entry) is not None for entry in entries if entry)


def _are_codes(codes: list[str]) -> bool:
    """Whether these are strings of bits, or distinct strings of a few symbols and one length."""
    if mostly(map(_is_binary, codes)):
        return True
    length = _usual_length(codes)
    distinct = {code for code in codes if len(code) == length and code.isalnum()}
    symbols = set("".join(distinct))
    return length > 1 and len(distinct) > len(codes) / 2 and len(symbols) <= _MOST_UNNAMED_SYMBOLS


def _are_short(entries: list[str]) -> bool:
    return mostly(len(per_round.symbol_of(entry) or entry) <= _COLOUR_DIGITS for entry in entries)


def _are_separated_codes(entries: list[str]) -> bool:
    distinct = {tuple(code) for code in map(per_round.separated, entries) if code}
    return sum(len(code) >= _LEAST_UNNAMED_ROUNDS for code in distinct) > len(entries) / 2


def _usual_length(codes: Sequence[per_round.Code]) -> int:
    return mode(map(len, codes)) if codes else 0


def _from_bit_columns(table: Table, candidates: list[int]) -> Barcodes:
    check_limit(table.path, len(candidates), MAX_BITS, "bits")
    entries = {column: table.column(column) for column in candidates}
    values = {column: [bit_value(entry) for entry in entries[column]] for column in candidates}
    zeros_left_empty = not any(False in bits for bits in values.values())
    mostly_filled = [column for column in candidates if mostly(map(bool, entries[column]))]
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


def _from_round_columns(table: Table, columns: list[int]) -> Barcodes:
    ordered = per_round.in_order_of_rounds(table, columns)
    joined = ["".join(map(row.entry, ordered)) for row in table.rows]
    if mostly(not code.strip("01") for code in joined) and _usual_length(joined) >= _LEAST_BIT_COLUMNS * len(columns):
        barcodes = _from_strings(table, ordered, joined, ())  # each column spells its round's bits
    else:
        barcodes = _from_colours(table, ordered, per_round.codes_in_columns(table, ordered))
    if ordered == columns:
        return barcodes
    note = f"The rounds were put in the order of their numbers: {listed(map(table.label, ordered))}."
    return replace(barcodes, notes=(*barcodes.notes, note))


def _from_one_column(table: Table, column: int, bit_names: Sequence[str]) -> Barcodes:
    entries = table.column(column)
    codes = _bare_column(table, column)
    if mostly(map(_is_binary, codes)) or not mostly(per_round.separated(entry) is not None for entry in entries):
        return _from_strings(table, [column], codes, bit_names)
    parted = per_round.separated_codes(table, column)
    if mostly(set(code) <= {"0", "1"} for code in parted):
        return _from_strings(table, [column], ["".join(code) for code in parted], bit_names)
    _refuse_other_lengths(table, parted, 0)
    return _from_colours(table, [column], parted)


def _from_strings(table: Table, columns: list[int], codes: list[str], bit_names: Sequence[str]) -> Barcodes:
    binary = mostly(map(_is_binary, codes))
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
    if not binary:
        return _from_colours(table, columns, codes, notes)
    symbols = np.array(codes).view("U1").reshape(len(codes), -1)
    names = tuple(bit_names) or tuple(f"bit{bit + 1}" for bit in range(symbols.shape[1]))
    return Barcodes(symbols == "1", names, tuple(columns), notes)


def _from_colours(
    table: Table, columns: list[int], codes: Sequence[per_round.Code], notes: tuple[str, ...] = ()
) -> Barcodes:
    symbols = np.array([list(code) for code in codes])
    colours = per_round.colours_of(table, symbols.tolist())
    rounds = symbols.shape[1]
    check_limit(table.path, rounds * len(colours), MAX_BITS, "bits")
    words = (symbols[:, :, None] == np.array(colours)).reshape(len(codes), -1)
    names = round_and_colour_names(rounds, len(colours))
    return Barcodes(words, names, tuple(columns), (*notes, per_round.order_note(colours)), tuple(colours))


def _equal_lengths(table: Table, codes: list[str], stated: int) -> tuple[list[str], tuple[str, ...]]:
    """The codes at one length, which is `stated` unless that is 0, and a note if they had to be restored."""
    if _lost_leading_zeros(codes, stated):
        return _with_leading_zeros(table, codes, stated or max(map(len, codes)))
    _refuse_other_lengths(table, codes, stated)
    return codes, ()


def _refuse_other_lengths(table: Table, codes: Sequence[per_round.Code], stated: int) -> None:
    length = stated or _usual_length(codes)
    others = "bit_names lists" if stated else "the others have"
    for row, code in enumerate(codes):
        if len(code) != length:
            spelt = code if isinstance(code, str) else "-".join(code)
            raise InputError(
                f"{table.place(row)}: the barcode {spelt} has {len(code)} places, but {others} {length}; correct it."
            )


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
