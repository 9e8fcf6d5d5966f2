"""Tab-separated tables of predictions."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from eegtorch.errors import InputError

_OTHER_COLUMNS = ("onset", "duration", "label", "true_label", "subject", "run")


def check_classes(classes: Sequence[str]) -> None:
    """Refuse a class name that could be taken for another column of a table."""
    for name in classes:
        if name in _OTHER_COLUMNS:
            raise InputError(
                f"the class name {name} is also a column of the prediction tables; rename it, "
                f"as in data.events={{{name}:{name}_class,...}}"
            )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The text of a table. None and NaN become ``n/a``, as in BIDS."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    return f"{value:.10g}" if isinstance(value, float) else value
