"""Barcodes that give one colour per round: as a column for each round, or as one entry such as 3-12-7-1."""

import re
from collections.abc import Collection, Sequence
from itertools import groupby
from string import ascii_uppercase, digits

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by, mostly
from napari_mfish._io.limits import MAX_BITS
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import whole_number
from napari_mfish._io.tables.table import Table
from napari_mfish._io.text import key_of

Code = Sequence[str]  # a colour's symbol for each round

_DECIMAL = re.compile(r"\d+\.\d+")
_LETTER = re.compile(r"[A-Za-z]")
_ENCLOSURE = " [](){}'\"="
_SEPARATOR = r"""[-\u2013_.,;:/|\s'"]+"""
_SEPARATED = re.compile(rf"(?:[0-9]{{1,2}}|[A-Z])(?:{_SEPARATOR}(?:[0-9]{{1,2}}|[A-Z]))+")
_MOST_LETTERS = 10  # that stand for colours without being the start of the alphabet, as R, G and B do
_MOST_SYMBOLS_LISTED = 12  # enough to show that there are too many
_MOST_COLOURS_SPELT_OUT = 5  # in a note; more read better as a range
_LEAST_ROUNDS = 2
_ID_EXCESS = 2  # a column of distinct numbers that reach this many times the highest colour holds ids
_LEAST_USES = 2  # entries for each colour, from which most colours must be in use
_LEAST_TELLING_ROWS = 8  # fewer may count up, or all ascend, by chance


def symbol_of(entry: str) -> str | None:
    """The number or the letter that names a colour; None for anything else."""
    if (number := whole_number(entry)) is not None:
        return str(number) if number <= MAX_BITS else None
    return entry.upper() if _LETTER.fullmatch(entry) else None


def separated(entry: str) -> Code | None:
    """The colours of `3-12-7-1` or `[3, 12, 7, 1]`; None for an entry of another form."""
    inner = entry.strip(_ENCLOSURE).upper()
    if _DECIMAL.fullmatch(inner) or not _SEPARATED.fullmatch(inner):
        return None
    return [symbol_of(part) or part for part in re.split(_SEPARATOR, inner)]


def colour_columns(table: Table, free: Collection[int]) -> list[int]:
    """Of the `free` columns, those that hold a colour for each round, whatever they are called. Empty if none do.

    Their names differ only in a number, or they have no names and stand side by side. Most of them hold something
    other than 0 and 1, which tells them from bits, even from bits with a slip or with a column of ids beside them.
    """
    kinds = {column: _kind(table.column(column)) for column in sorted(free)}
    columns = [column for column, kind in kinds.items() if kind]
    groups = []
    for (stem, _), places in indices_by((_stem(table, column), kinds[column]) for column in columns).items():
        alike = [columns[place] for place in places]
        groups += [alike] if stem else [_without_ids(table, run) for run in _adjacent(alike)]
    longest = max(groups, key=len, default=[])
    beyond_bits = (not {*map(symbol_of, table.column(column))} <= {"0", "1", None} for column in longest)
    return longest if len(longest) >= _LEAST_ROUNDS and mostly(beyond_bits) else []


def _kind(entries: list[str]) -> str:
    symbols = [symbol_of(entry) or "" for entry in entries]
    if mostly(map(str.isdigit, symbols)):
        return "numbers"
    return "letters" if mostly(map(str.isalpha, symbols)) else ""


def _stem(table: Table, column: int) -> str:
    """`hyb` of `Hyb 1`, and `round` of `2nd round`."""
    return re.sub(r"\d+(?:st|nd|rd|th)?", "", key_of(table.header.entries[column]))


def _adjacent(columns: list[int]) -> list[list[int]]:
    runs = groupby(enumerate(columns), key=lambda placed: placed[1] - placed[0])
    return [[column for _, column in run] for _, run in runs]


def _without_ids(table: Table, columns: list[int]) -> list[int]:
    """In a table without a header, the colours may follow a column that numbers the rows."""
    ids, *others = (
        [number for number in map(whole_number, table.column(column)) if number is not None] for column in columns
    )
    if not ids or not others or len(set(ids)) < max(len(table.rows), _LEAST_TELLING_ROWS):
        return columns
    highest = max(map(max, others))
    count_up = (np.diff(ids) == 1).all()
    return columns[1:] if max(ids) > highest * (1 if count_up else _ID_EXCESS) else columns


def in_order_of_rounds(table: Table, columns: Sequence[int]) -> list[int]:
    """By the numbers in their names, since a table sorted by name has hyb10 before hyb2."""
    names = [table.header.entries[column] for column in columns]
    for name, places in indices_by(names).items():
        if name and len(places) > 1:
            raise InputError(f"{table.path} has two columns named {name}; give each round its own number.")
    if not all(names):
        return list(columns)
    numbers = [[float(number) for number in re.findall(r"\d+", name)] for name in names]
    return [column for _, column in sorted(zip(numbers, columns, strict=True))]


def codes_in_columns(table: Table, columns: Sequence[int]) -> list[Code]:
    codes: list[Code] = []
    for index, row in enumerate(table.rows):
        code = []
        for column in columns:
            entry = row.entry(column)
            if (symbol := symbol_of(entry)) is None:
                found = quoted(entry) if entry else "nothing"
                raise InputError(
                    f"{table.place(index, column)} holds {found}; a colour is a small number or one letter."
                )
            code.append(symbol)
        codes.append(code)
    return codes


def separated_codes(table: Table, column: int) -> list[Code]:
    codes = []
    for row, entry in enumerate(table.column(column)):
        if (code := separated(entry)) is None:
            raise InputError(
                f"{table.place(row)}: the barcode {quoted(entry)} should hold a colour for each round, as the others "
                "do. If a spreadsheet made a date of it, import the original file's column as text."
            )
        codes.append(code)
    return codes


def colours_of(table: Table, codes: Sequence[Code]) -> list[str]:
    """The symbol of each colour in order, with those that no barcode happens to use."""
    symbols = {symbol for code in codes for symbol in code}
    if all(symbol.isascii() and symbol.isdigit() for symbol in symbols):
        highest = max(map(int, symbols))
        if highest >= len(digits):
            _refuse_other_numbers(table, codes)
        return [str(number) for number in range(0 if "0" in symbols else 1, highest + 1)]
    if symbols <= set("ACGT"):
        return list("ACGT")
    ordered = sorted(symbols)
    are_few_letters = len(symbols) <= _MOST_LETTERS and all(map(str.isalpha, symbols))
    count_up = ordered[0] in "01A" and "".join(ordered) in digits + ascii_uppercase
    if not (are_few_letters or count_up):
        raise InputError(
            f"The barcodes of {table.path} use the symbols {listed(ordered, _MOST_SYMBOLS_LISTED)}; "
            "write them with 0 and 1, or with one number or one letter for each round."
        )
    return ordered


def _refuse_other_numbers(table: Table, codes: Sequence[Code]) -> None:
    """A slip, a wavelength or a list of the lit bits would pass for a code of many colours."""
    numbers = np.array(codes).astype(int)
    highest = int(numbers.max())
    used = len(np.unique(numbers))
    is_well_sampled = numbers.size >= _LEAST_USES * highest or numbers.min() > highest / 2
    if is_well_sampled and used < highest / 2:
        raise InputError(
            f"{table.place(int(numbers.max(axis=1).argmax()))} has the colour {highest}, but the barcodes use only "
            f"{used} colours; number the colours of a round from 0 or 1, without gaps."
        )
    if len(numbers) >= _LEAST_TELLING_ROWS and (np.diff(numbers) > 0).all():
        raise InputError(
            f"The numbers ascend in every row of {table.path}, so they seem to list the bits that a word lights; "
            "give a 0/1 column for each bit, or count the colours anew in each round."
        )


def order_note(colours: Sequence[str]) -> str:
    is_range = len(colours) > _MOST_COLOURS_SPELT_OUT and (colours[-1].isdigit() or len(colours) > _MOST_LETTERS)
    symbols = f"{colours[0]} to {colours[-1]}" if is_range else listed(colours, _MOST_LETTERS)
    return f"The barcodes give one colour per round, and its {len(colours)} colours are {symbols}."
