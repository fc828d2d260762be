"""Text and JSON files, in whichever encoding they were saved."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_TEXT_BYTES, check_limit
from napari_mfish._io.messages import quoted, reading

LEGACY_ENCODING = "cp1252"

_ENCODING_SAMPLE_BYTES = 400  # enough letters to tell UTF-16 by its zero bytes
_PEEK_BYTES = 16384  # holds the header of any table or manifest

# From the surrogate that stands for each byte that is not UTF-8, to that byte's letter in the legacy encoding.
_LEGACY_LETTERS = {0xDC00 + byte: bytes([byte]).decode(LEGACY_ENCODING, errors="replace") for byte in range(128, 256)}
# Signs that Western text does hold: the no-break space, degree, plus-minus, times, dashes, quotation marks and euro.
_COMMON_SIGNS = "\u00a0\u00b0\u00b1\u00d7\u2013\u2014\u2018\u2019\u201c\u201d\u20ac"

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, kind: str, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A file of up to `limit` bytes. `kind`, such as "a codebook", names it in messages."""
    with reading(path, kind):
        check_limit(path, path.stat().st_size, limit, "bytes")
        with path.open("rb") as file:
            # A pipe has no size to check.
            data = file.read() if path.is_file() else file.read(limit + 1)
    check_limit(path, len(data), limit, "bytes")
    return data


def encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_ENCODING_SAMPLE_BYTES]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        if not data.isascii():
            codecs.getincrementaldecoder("utf-8")().decode(data)  # allows the head of a file to end mid-letter
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


def decode(data: bytes) -> str:
    """The text, without byte-order marks and the padding that old programs leave at the end."""
    encoding = encoding_of(data)
    if encoding == LEGACY_ENCODING:
        # Only the bytes that are not UTF-8, since one pasted letter should not spoil the rest of a file.
        text = data.decode(errors="surrogateescape").translate(_LEGACY_LETTERS)
    else:
        text = data.decode(encoding, errors="replace")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def is_garbled(text: str) -> bool:
    """Whether a text that was read as Windows-1252 looks like that of another code page."""
    foreign = [letter for letter in text if not letter.isascii()]
    signs = [sign for sign in foreign if not sign.isalpha() and sign not in _COMMON_SIGNS]
    mostly_foreign = len(foreign) > max(1, len(text) / 2)
    return bool(signs) or mostly_foreign


def read_text(path: Path, kind: str) -> str:
    return decode(read_bytes(path, kind))


def peek(path: Path, size: int = _PEEK_BYTES) -> str:
    """The first `size` bytes of a file as text, to tell its kind by; empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return decode(file.read(size))
    except OSError:
        return ""


def key_of(name: str) -> str:
    """A column's or a setting's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def read_json(path: Path, kind: str) -> dict[str, Any]:
    """A JSON file that holds one object."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            first = entries.setdefault(key, value)
            if first is not value and first != value:
                raise InputError(f"{path} gives {quoted(key)} twice, with different values; keep one.")
        return entries

    with reading(path, kind):
        if not (text := read_text(path, kind)).strip():
            raise InputError(f"{path} is empty; it should be {kind}.")
        try:
            data = json.loads(text, object_pairs_hook=without_repeats)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(
                f"{path} is not valid JSON at {place} ({error.msg}); JSON has no comments, single quotes, "
                "decimal commas or commas before a closing bracket."
            ) from error
    if not isinstance(data, dict):
        raise InputError(f"{path} is not {kind}: it should hold one JSON object, in curly brackets.")
    return data
