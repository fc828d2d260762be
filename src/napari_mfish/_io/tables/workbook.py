"""The cells of an Excel workbook, as the text that a CSV file would hold."""

import datetime
import io
import warnings
import zipfile
from decimal import Decimal
from pathlib import Path

from napari_mfish._io.limits import MAX_TABLE_CELLS, MAX_TEXT_BYTES, check_limit
from napari_mfish._io.messages import reading
from napari_mfish._io.tables.spreadsheet import MONTHS


def read_sheets(path: Path, data: bytes) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet that holds anything. Formulas give their saved values and are not run."""
    import openpyxl

    sheets = {}
    cells = 0
    with reading(path, "an Excel workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_limit(path, sum(part.file_size for part in archive.infolist()), 4 * MAX_TEXT_BYTES, "unpacked bytes")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs store a wrong size
            rows = []
            for values in sheet.iter_rows(values_only=True):
                cells += len(values) + 1
                check_limit(path, cells, MAX_TABLE_CELLS, "cells or more")
                rows.append([_text(value) for value in values])
            if any(map(any, rows)):
                sheets[sheet.title] = rows
    return sheets


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return f"{value.day}-{MONTHS[value.month - 1]}"
    if isinstance(value, float) and value.is_integer():
        return f"{Decimal(repr(value)).to_integral_value():f}"  # a long barcode keeps its digits
    return "" if value is None else str(value)
