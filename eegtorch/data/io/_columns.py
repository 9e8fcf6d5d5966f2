"""The columns of a long table of numbers, whatever its delimiter, decimal mark and heading."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from eegtorch._runtime.text import (
    COMMENT,
    SUMMARY_ROW,
    cells,
    clock,
    is_missing,
    is_rule,
    number,
    numbered_lines,
)
from eegtorch.errors import InputError

_HEAD = 400  # lines from which the layout is told
_BLOCK = 2**18  # cells parsed at once
_WIDEST = 2048  # columns; a wider table has a channel in each row
_OVERFLOW = re.compile("#{3,}")  # a spreadsheet's number that was too wide for its column
_BARE = re.compile(r"\s*[+-]?\d+(,\d+)?\s*")
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}

Line = tuple[int, str]


def _is_value(cell: str) -> bool:
    return not math.isnan(number(cell)) or not math.isnan(clock(cell))


def _is_data(row: Sequence[str]) -> bool:
    present = [cell for cell in row[:64] if not is_missing(cell) and not _OVERFLOW.fullmatch(cell)]
    return (
        2 * sum(map(_is_value, present)) >= len(present)
        and any(row)
        and (_OVERFLOW.fullmatch(row[0]) is not None or not COMMENT.match(row[0]))
    )


def _delimiter(lines: Sequence[str]) -> str:
    """Of lines that hold data."""
    for mark in ("\t", ";", "|", '","'):
        if 2 * sum(mark in line.strip() for line in lines) > len(lines):
            return mark.strip('"')
    commas = any("," in line for line in lines)
    spaced = all(
        _is_value(cell) or is_missing(cell) for line in lines for cell in cells(line, " ")[:64]
    )
    spaced = spaced and any(len(line.split()) > 1 for line in lines)
    return (
        ","
        if commas and (not spaced or any(re.search(r",\s|\s,", line) for line in lines))
        else " "
    )


class Columns:
    """A table's layout, from its first lines.

    Attributes:
        heading: The lines above the data.
        names: Of the columns; empty strings without a header.
        units: From a row under the header, likewise.
        sample: The first rows' cells.
    """

    def __init__(self, file: Path) -> None:
        self._mark, self._ragged = " ", False
        self._file, self._lines = file, numbered_lines(file)
        head = self._head()
        if len(cells(head[-1][1], self._mark)) > _WIDEST:
            rows = [cells(line, self._mark) for _, line in (*head, *self._lines)]
            rows = [row for row in rows if len(row) > _WIDEST]
            if len({len(row) for row in rows}) > 1:
                raise InputError("its rows are channels of unequal length; export it again")
            self._lines = enumerate(map("\t".join, zip(*rows, strict=True)), 1)
            head = self._head()
        rows = [cells(line, self._mark) for _, line in head]
        width = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
        fits = (k for k, row in enumerate(rows) if 2 * len(row) > width and _is_data(row))
        if (first := next(fits, None)) is None:
            raise InputError("it holds no rows of numbers; give a table with a column a channel")
        counted = [cell for cell in rows[first] if cell]
        if len(counted) > 1 and counted in (
            [str(k + base) for k in range(len(counted))] for base in (0, 1)
        ):
            first += 1  # a data frame's default column names
        self.heading, self._start = [line for _, line in head[:first]], head[first:]
        if self.heading and self._start[1:] and is_rule(rows[first]):
            del self._start[0]
        if self._mark == "," and all(_BARE.fullmatch(line) for _, line in self._start):
            self._mark, width = self._one_or_two()
        self.sample = [row for _, line in self._start if _is_data(row := cells(line, self._mark))]
        if not self.sample:
            raise InputError("it holds no rows of numbers; give a table with a column a channel")
        self.names, self.units = self._header(width)
        self.sample = [[*row, *[""] * len(self.names)][: len(self.names)] for row in self.sample]
        marks = [
            m[1]
            for row in self.sample
            for cell in row
            if ":" not in cell and (m := re.search(r"([.,])\d*(e[+-]?\d+)?$", cell, re.IGNORECASE))
        ]
        self._decimal = "," if 2 * marks.count(",") > len(marks) else "."

    def _head(self) -> list[Line]:
        head = [line for line in itertools.islice(self._lines, _HEAD) if line[1].strip(' \t;,"')]
        data = [line for _, line in head if not COMMENT.match(line)]
        if not data:
            raise InputError("it holds no rows of numbers; give a table with a column a channel")
        self._mark = _delimiter(data[len(data) // 2 : max(len(data) // 2 + 1, len(data) - 1)][:20])
        return head

    def _one_or_two(self) -> tuple[str, int]:
        """``12,5`` is one number with a decimal comma, or two whole ones."""
        if self.heading and not COMMENT.match(self.heading[-1]):
            return (",", 2) if "," in self.heading[-1] else ("\t", 1)
        if any("," not in line or re.search(r",0\d|-0,", line) for _, line in self._start):
            return "\t", 1
        raise InputError(
            f"its line {self._start[0][1]!r} may be two channels or one with a decimal comma; add "
            "a first line that names the channels"
        )

    def _header(self, width: int) -> tuple[list[str], list[str]]:
        found: list[list[str]] = []
        for line in self.heading[:-3:-1]:
            text = COMMENT.sub("", line, 1).strip(" ") if COMMENT.match(line) else line
            row = cells(text, self._mark)
            if self._mark == " " and len(row) != width:  # names may hold spaces
                wide, with_units = (
                    re.split(r"\s{2,}", text.strip()),
                    re.findall(r"\S+(?:\s*[(\[].*?[)\]])?", text),
                )
                row = [text.strip()] if width == 1 else wide if len(wide) == width else with_units
            filled = len([cell for cell in row if cell])
            if COMMENT.match(line) and (len(row) != width or width == 1 or "=" in line):
                break
            if len(row) == width - 1 > 1:  # no name for a data frame's index, or a last delimiter
                row = ["", *row] if any(cells_[-1] for cells_ in self.sample) else [*row, ""]
            if (
                len(row) >= width
                and 2 * filled >= min(width, 2 * width - 2)
                and (self._mark != " " or len(row) == width)
            ):
                found.append(row)
            elif not found and filled > 1 and self._mark != " ":
                raise InputError(
                    f"its header names {len(row)} columns but its rows have {width} cells; if it "
                    "has decimal commas, save it with tabs or semicolons between the cells"
                )
            else:
                break
        units = len(found) == 2 and any(
            re.fullmatch(r"\W*(\w?v|\w*volts?)\W*", cell, re.IGNORECASE) for cell in found[0]
        )
        names = found[units] if found else [""] * width
        return names, [cell.strip("[]()") for cell in found[0]] if units else [""] * len(names)

    def is_numeric(self, column: int) -> bool:
        """Whether a tenth of its filled first cells hold a number. Others are then errors."""
        present = [row[column] for row in self.sample if not is_missing(row[column])]
        return 10 * sum(not math.isnan(number(cell)) for cell in present) >= len(present)

    def blocks(
        self, numeric: Sequence[int], textual: Sequence[int], *, ragged: bool = False
    ) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
        """Read on, once: the numbers, ``(row, column)``, and the cells of each other column.

        With ``ragged`` a row may lack any of its last cells.
        """
        self._ragged = ragged
        lines = itertools.chain(self._start, self._lines)
        header = self.heading[-1:]
        rest = (
            line
            for line in lines
            if line[1].strip(' \t;,"') and not COMMENT.match(line[1]) and line[1] not in header
        )
        size = max(1, _BLOCK // len(self.names))
        block = list(itertools.islice(rest, size))
        while block:
            following = list(itertools.islice(rest, size))
            while not following and len(block) > 1 and SUMMARY_ROW.match(block[-1][1]):
                block.pop()
            if (
                not following
                and len(block) > 1
                and len(cells(block[-1][1], self._mark)) <= max(numeric)
            ):
                warnings.warn(
                    f"{self._file}: its last line is cut short, and is left out", stacklevel=2
                )
                block.pop()
            yield self._parse(block, numeric, textual)
            block = following

    def _parse(
        self, block: list[Line], numeric: Sequence[int], textual: Sequence[int]
    ) -> tuple[np.ndarray, list[list[str]]]:
        texts = [line for _, line in block]
        mark = None if self._mark == " " else self._mark
        widths = {len(line.split()) if mark is None else line.count(mark) + 1 for line in texts}
        if mark and max(numeric) < min(widths) <= max(widths) <= len(self.names):
            texts = [line + mark * (len(self.names) - 1 - line.count(mark)) for line in texts]
            widths = {len(self.names)}  # some programs leave a row's last, empty cells out
        if widths == {len(self.names)} and not any('"' in line for line in texts):
            plain = (
                texts
                if self._decimal == "."
                else [t.replace(".", "x").replace(",", ".") for t in texts]
            )
            try:
                values = np.loadtxt(plain, delimiter=mark, usecols=numeric, ndmin=2, comments=None)
                return values, [[line.split(mark)[k].strip() for line in texts] for k in textual]
            except ValueError:
                pass  # an empty or odd cell, which the slow way below reads or reports
        rows = [self._row(count, line, max(numeric)) for count, line in block]
        numbers = [
            [self._number(row[k], count) for k in numeric]
            for row, (count, _) in zip(rows, block, strict=True)
        ]
        return np.array(numbers), [[row[k] for row in rows] for k in textual]

    def _row(self, count: int, line: str, last_needed: int) -> list[str]:
        row = cells(line, self._mark)
        if (len(row) <= last_needed and not self._ragged) or any(row[len(self.names) :]):
            raise InputError(
                f"line {count} has {len(row)} cells, where others have {len(self.names)}; mend "
                f"that line"
            )
        return row + [""] * (len(self.names) - len(row))

    def _number(self, cell: str, count: int) -> float:
        other = "," if self._decimal == "." else "."
        value = number(cell.replace(other, "") if _THOUSANDS[other].fullmatch(cell) else cell)
        if math.isnan(value) and not is_missing(cell.lstrip("+-")):
            raise InputError(f"line {count} has {cell[:40]!r} for a number; mend it, or write n/a")
        return value
