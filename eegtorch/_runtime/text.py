"""Text files as editors and spreadsheets save them. Every reader of text starts here."""

import codecs
import csv
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

from eegtorch.errors import InputError

# A line that begins with a spreadsheet's error, such as #DIV/0!, is a damaged row and no comment.
COMMENT = re.compile(r"\s*\"?(#(?![A-Z/0]{3,9}[!?]|N/[ADV]\b|#{2,}\"?[\t,;].*\d)|%|//)")
# A row that a spreadsheet adds under a table, by its first cell.
SUMMARY_ROW = re.compile(
    r'\s*"?((grand|sub)\W?)?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|sd|count)'
    r':?"?\s*($|[\t,;|])',
    re.IGNORECASE,
)
_MISSING = {"", "n/a", "#n/a", "na", "nan", "none", "null", "-", "--", "?"}
_DAY = 86_400
_LONGEST_LINE = 2**28
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d*)?)\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
# Thousands are grouped only where that cannot be a decimal mark.
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(?:([ '\u2019\u202f])\d{3}(?:\1\d{3})*(?:[.,]\d*)?"
    r"|([.,])\d{3}(?:(?:\2\d{3})+|(?:\2\d{3})*(?!\2)[.,]\d*))"
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not Unicode are read in Windows' Western code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN := "eegtorch.cp1252", _as_western)


def decode(raw: bytes) -> str:
    """The text of a field in a binary file, or of a marker."""
    return raw.decode(errors=_WESTERN)


def numbered_lines(file: Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, in any usual encoding and with any line ending, one by one."""
    with file.open("rb") as raw:
        encoding = json.detect_encoding(raw.read(4))
    with file.open(encoding=encoding, errors=_WESTERN) as stream:
        for count, line in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), ""), 1):
            if not line.isascii():
                line = line.replace("\xa0", " ").replace("\ufeff", "").replace("\u2212", "-")
            if (line := line.rstrip(" \n\x1a\0")).strip():
                yield count, line


def read_lines(file: Path) -> list[str]:
    """All of :func:`numbered_lines`, without their numbers."""
    return [line for _, line in numbered_lines(file)]


def read_table(file: Path, *columns: str) -> list[dict[str, str]]:
    """The rows under the first line that names one of ``columns``, keyed by lower-case names.

    Cells are parted by tabs, semicolons, commas or spaces, whichever that line has.
    """
    lines = read_lines(file)
    for place, line in enumerate(lines):
        delimiter = next((mark for mark in "\t;,|" if mark in line), " ")
        names = [name.lower() for name in cells(line, delimiter)]
        bare = {split_unit(name)[0] for name in names}
        if bare.isdisjoint(columns) or line.lstrip().startswith("# "):
            continue
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise InputError(f"{file} has the column {twice[0]} twice; rename one")
        records = _records(lines[place + 1 :], delimiter)
        rest = (line for line in records if not line.lstrip('" ').startswith("# "))
        rows = [
            row for line in rest if not is_rule(row := cells(line.replace("\0", ""), delimiter))
        ]
        rows = [row for row in rows if [cell.lower() for cell in row] != names]
        if long := [row for row in rows if any(row[len(names) :])]:
            raise InputError(
                f"{file} has {len(names)} columns, but more cells in the row {long[0]}; save "
                "it with tabs between the cells"
            )
        return [dict(zip(names, [*row, *[""] * len(names)], strict=False)) for row in rows]
    raise InputError(f"{file} has no column {columns[0]}; its first line must name the columns")


def _records(lines: list[str], delimiter: str) -> Iterator[str]:
    """The lines, with those joined over which a quoted cell runs.

    A quote that nothing closes before the next row of numbers is a stray one, and joins nothing.
    """
    mark, place = re.escape(delimiter), 0
    is_open = re.compile(rf'(?:[^"]*"(?:[^"]|"")*+")*?(?:^|[^"]*{mark}) *"(?:[^"]|"")*+').fullmatch
    is_row = re.compile(rf'"?[+-]?[\d.,:]+"?{mark}"?([+-]?\d|n/a)').match
    while place < len(lines):
        record, end = lines[place], place + 1
        while '"' in record and is_open(record):
            if end == len(lines) or is_row(lines[end]):
                record, end = lines[place], place + 1
                break
            record, end = f"{record}\n{lines[end]}", end + 1
        yield record
        place = end


def cells(line: str, delimiter: str) -> list[str]:
    """Without quotes and padding. A space stands for any run of them."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
    try:
        (found,) = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        found = line.split(delimiter)
    return [cell.strip() for cell in found]


def split_unit(name: str) -> tuple[str, str]:
    """``Fp1 (uV)``, ``time [ms]`` and ``onset_s`` as a name and a unit, which may be empty."""
    match = re.fullmatch(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]", name) or re.fullmatch(
        r"(.+?)[_ /]([um\xb5\u03bcn]?v|[mu]?s|sec|seconds|[mc]m)", name, re.IGNORECASE
    )
    return (match[1], match[2]) if match else (name, "")


def is_rule(row: list[str]) -> bool:
    """Whether it holds nothing but dashes, as a row of units or a line under the header may."""
    return not "".join(row).strip("-")


def is_missing(text: str) -> bool:
    """Whether a cell says that it has no value."""
    return text.lower() in _MISSING


def number(text: str) -> float:
    """A cell with a decimal point or comma; NaN if it is no number."""
    if grouped := _GROUPED.fullmatch(text := text.strip()):
        text = text.replace(grouped[1] or grouped[2], "")
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def clock(text: str) -> float:
    """Seconds since midnight of a time such as ``23:59:58.5``, after any date; else NaN."""
    if not (match := _CLOCK.search(text)):
        return math.nan
    hours = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def since(origin: float, time: float) -> float:
    """Seconds from one clock time to the next such time, past midnight if need be."""
    return (time - origin) % _DAY
