"""Tables as text: which mark separates their entries, and the rows that it gives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._io.tables.rows import SAMPLE_ROWS, SPACES, Row, count_known_names, trimmed
from napari_mfish._io.text import decode

_SEPARATORS = "\t;,|"  # the first wins a tie
_END = "\0"  # a last line that an unclosed quote would swallow

# How much is examined to tell the separator, so that a huge file costs no more than a small one.
_SAMPLE_CHARACTERS = 2**18
_LINE_CHARACTERS = 8192
_HEADER_LINES = 20  # a header stands below a few titles at most

# Spaces are the separator if no mark splits this share of the lines alike, and spaces split more than that share.
_LEAST_SPLIT_BY_MARK = 1 / 3
_LEAST_SPLIT_BY_SPACES = 1 / 2


def text_rows(path: Path, data: bytes, keys: Collection[str]) -> tuple[str, Iterator[Row]]:
    """The separator and the rows of the file `path`, which holds `data`. `keys` are the column names to expect."""
    text = decode(data)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a table of text: row {line} has a null byte. Give a CSV, TSV or .xlsx file.")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's convention
        separator = declared[1]
        text = text[declared.end() :]
    else:
        separator = _guess_separator(text[:_SAMPLE_CHARACTERS].splitlines()[:SAMPLE_ROWS], keys)
    if separator == " ":
        text = text.replace("\t", " ")
    return separator, trimmed(_split(path, text, separator))


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    # Decoded anew line by line, because a StringIO would hold four bytes for each letter.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)
    del text
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for entries in reader:
            if entries == [_END]:
                return
            if entries and entries[-1].endswith(_END):
                raise csv.Error("a quotation mark is never closed")
            yield Row(line, entries)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line} cannot be split into entries ({error}); check its quotes.") from error


def _guess_separator(lines: list[str], keys: Collection[str]) -> str:
    """The mark that splits off the most known column names, or else the most lines into the same number of entries."""
    lines = [line[:_LINE_CHARACTERS] for line in lines if line.strip(SPACES + _SEPARATORS)]
    names = {mark: _names_split_off(lines, mark, keys) for mark in _SEPARATORS}
    lines = [_without_false_marks(line) for line in lines if not line.startswith("#")]
    alike = {mark: _lines_split_alike(lines, mark) for mark in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda mark: (names[mark], alike[mark]))
    if names[best]:
        return best
    spaced = sum(len(line.split()) > 1 for line in lines)
    if alike[best] < _LEAST_SPLIT_BY_MARK * len(lines) and spaced > _LEAST_SPLIT_BY_SPACES * len(lines):
        return " "
    return best if alike[best] else ","


def _names_split_off(lines: list[str], mark: str, keys: Collection[str]) -> int:
    """The most known names in one line. A single one counts for nothing, since it needs no separator."""
    most = max((count_known_names(line.split(mark), keys) for line in lines[:_HEADER_LINES]), default=0)
    return most if most > 1 else 0


def _lines_split_alike(lines: list[str], mark: str) -> int:
    lines_by_marks = Counter(line.count(mark) for line in lines if mark in line.strip())
    return max(lines_by_marks.values(), default=0)


def _without_false_marks(line: str) -> str:
    """Without the marks that separate nothing: those in quotes, tabs that pad a comma, and decimal commas."""
    line = re.sub(r'"[^"]*"', "q", line).strip(" ")
    line = re.sub(r"(?<![ \t])[ \t]*([,;])[ \t]*", r"\1", line)
    has_other_mark = re.search(r"[;|]|\S\t+ *\S", line)
    return re.sub(r"(?<=\d),(?=\d)", "", line) if has_other_mark else line
