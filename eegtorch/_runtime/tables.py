"""The text of CSV and TSV files."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

# A spreadsheet would run such a cell as a formula, unless it is just a signed number.
_FORMULA = re.compile(r"\s*(?![+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)[=+\-@]|[\t\r]")


def table(
    header: Sequence[str] | None,
    rows: Iterable[Sequence[object]],
    *,
    delimiter: str = "\t",
    missing: str = "n/a",
    digits: int = 10,
) -> str:
    """None and NaN become ``missing``, by default BIDS's. An apostrophe disarms formulas."""
    style = f".{digits}g"

    def cell(value: object) -> object:
        if isinstance(value, float):
            return missing if math.isnan(value) else format(value, style)
        if isinstance(value, str):
            value = re.sub(r"\r\n?", "\n", value)  # csv quotes only its own line ending
            return f"'{value}" if _FORMULA.match(value) else value
        return missing if value is None else value

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    if header is not None:
        writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue()
