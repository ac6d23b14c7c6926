"""Reads a file of parameter sets."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._base.errors import InputError, warn
from .._base.names import canonical
from .._files.reading import StrPath
from .numbers import Array, looks_numeric, read_numbers
from .table import listed, read_table


def read_sets(
    path: StrPath, parameters: Collection[str], encoding: str | None, decimal: str | None
) -> tuple[list[str], list[Array]]:
    """The headings and the columns. A column of numbers is kept even if it is no parameter's, so
    that a slip in a name is refused and not passed over."""
    table = read_table(path, [], encoding)

    def is_remarks(column: int) -> bool:
        if canonical(table.header[column]) in parameters:
            return False
        return 2 * sum(map(looks_numeric, table.columns[column])) <= len(table)

    remarks = list(filter(is_remarks, range(len(table.header))))
    kept = [column for column in range(len(table.header)) if column not in remarks]
    if not kept:
        raise InputError(f"{table.label} has no column of numbers. Head each with a parameter.")
    if remarks:
        names = listed([repr(table.header[column]) for column in remarks])
        warn(f"{table.label}: taken as remarks, and left out: the column {names}.")
    values = read_numbers(table, kept, decimal)
    for column, numbers in zip(kept, values, strict=True):
        for row in np.flatnonzero(np.isnan(numbers)).tolist():
            raise InputError(f"{table.place(row, column)}: the value is missing. Fill it in.")
    return [table.header[column] for column in kept], values
