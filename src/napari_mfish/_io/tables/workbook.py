"""The entries of an Excel workbook, as the text that a CSV file would hold."""

import datetime
import io
import warnings
import zipfile
from decimal import Decimal
from pathlib import Path

from napari_mfish._io.limits import MAX_TABLE_ENTRIES, MAX_TEXT_BYTES, check_limit
from napari_mfish._io.messages import reading
from napari_mfish._io.tables.rows import Row, trimmed
from napari_mfish._io.tables.spreadsheet import MONTHS

_MAX_UNPACKED_BYTES = 4 * MAX_TEXT_BYTES  # a sheet's XML is several times as long as its text


def read_sheets(path: Path, data: bytes) -> dict[str, list[Row]]:
    """The rows of each visible sheet that holds anything. Formulas give their saved values and are not run."""
    import openpyxl

    sheets = {}
    entries = 0
    with reading(path, "an Excel workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        check_limit(path, unpacked, _MAX_UNPACKED_BYTES, "unpacked bytes")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs store a wrong size
            rows = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                entries += len(values) + 1
                check_limit(path, entries, MAX_TABLE_ENTRIES, "entries or more")
                rows.append(Row(line, [_text(value) for value in values]))
            if filled := list(trimmed(rows)):
                sheets[sheet.title] = filled
    return sheets


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return f"{value.day}-{MONTHS[value.month - 1]}"
    if isinstance(value, float) and value.is_integer():
        return f"{Decimal(repr(value)).to_integral_value():f}"  # a long barcode keeps its digits
    return "" if value is None else str(value)
