"""Text files as editors and spreadsheets save them."""

import csv
import math
import re
from pathlib import Path

from eegtorch.errors import InputError


def read_lines(file: Path) -> list[str]:
    """The lines that are not blank, in any usual encoding and with any line ending."""
    raw = file.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    lines = re.split(r"[\r\n]", text.replace("\xa0", " ").rstrip("\x1a"))
    return [line.rstrip(" ") for line in lines if line.strip()]


def read_table(file: Path, column: str) -> list[dict[str, str]]:
    """The rows under the first line that names ``column``, keyed by lower-case names.

    Cells are parted by tabs, semicolons, commas or spaces, whichever that line has.
    """
    lines = read_lines(file)
    for number, line in enumerate(lines):
        delimiter = next((mark for mark in "\t;," if mark in line), " ")
        names = [name.lower() for name in _cells(line, delimiter)]
        if column in names:
            rest = (line for line in lines[number + 1 :] if not line.lstrip().startswith("# "))
            rows = [row for line in rest if any(row := _cells(line, delimiter))]
            if long := [row for row in rows if any(row[len(names) :])]:
                raise InputError(
                    f"{file} has {len(names)} columns, but more cells in the row {long[0]}; save "
                    "it with tabs between the cells"
                )
            return [dict(zip(names, row, strict=False)) for row in rows]
    raise InputError(f"{file} has no column {column}; its first line must name the columns")


def _cells(line: str, delimiter: str) -> list[str]:
    (cells,) = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in cells]


def number(text: str) -> float:
    """A cell with a decimal point or comma; NaN if it is no number."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
