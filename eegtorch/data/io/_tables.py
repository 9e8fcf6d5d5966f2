"""A small table whose columns may state their units."""

from pathlib import Path

from eegtorch._runtime.text import read_table, split_unit
from eegtorch.errors import MissingFileError


def rows_with_units(path: Path, *columns: str) -> list[dict[str, tuple[str, str]]]:
    """Each cell with its column's unit."""
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist; check the path")
    rows = read_table(path, *columns)
    names = {name: split_unit(name) for name in (rows[0] if rows else ())}
    return [
        {names[k][0].replace(" ", "_"): (cell, names[k][1]) for k, cell in row.items()}
        for row in rows
    ]
