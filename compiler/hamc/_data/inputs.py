"""Reads the files that a model's tables and matrices name."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from .._base.errors import InputError, collected_warnings, warn
from .._language.tokens import DatedRows, Inputs, Rows
from .matrices import read_matrix
from .observations import read_column

_QUOTED = r'["“]([^"”\n]*)["”]'
_NAMED = re.compile(rf"#[^\n]*|{_QUOTED}(?:\s*,\s*{_QUOTED})?")


def read_inputs(text: str, folder: Path) -> Inputs:
    """By file, or by file and column on two lines: the rows, or why they cannot be read."""
    found: dict[str, Rows | DatedRows | str] = {}
    for match in _NAMED.finditer(text):
        file, column = match.groups()
        key = file if column is None else f"{file}\n{column}"
        if file is None or key in found:
            continue
        with collected_warnings() as doubts:
            try:
                path = folder / file
                found[key] = read_matrix(path).tolist() if column is None else _table(path, column)
            except InputError as error:
                found[key] = _without_options(str(error))
        for message, category in doubts:
            warn(_without_options(message), category)
    return found


def _table(path: Path, column: str) -> Rows | DatedRows:
    t, values, since = read_column(path, column)
    rows = sorted(np.column_stack([t, values]).tolist())
    return rows if since is None else DatedRows(rows=rows, since=since.isoformat())


def _without_options(message: str) -> str:
    advice = " A model's own files take no options, so write the file in a form that needs none."
    return message + advice * (" --" in message)
