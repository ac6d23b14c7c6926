"""Writes an export into a folder: all of it or none, and over nothing but its own files."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from .._base.errors import InputError, warn
from .._files.signals import unwinding_on_signals
from .._files.writing import check_writable, create_like, worded_errors

RECORD = ".hamc-export.json"  # the digest of each file as it was written


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    contents = {path: text.encode() for path, text in files.items()}
    if "\0" in str(folder):
        raise InputError(f"{str(folder)!r} is not a folder's name. Choose another path.")
    with worded_errors(folder):
        with suppress(FileNotFoundError):
            os.scandir(folder).close()  # says if it is a file, or a loop of links
        record = _read_record(folder)
        foreign = [
            p for p, data in contents.items() if not _may_write(folder / p, data, record.get(p))
        ]
        if foreign:
            raise InputError(
                f"{folder} has files that hamc did not write, or that were changed since: "
                f"{', '.join(foreign)}. Move them, or export to another folder."
            )
        older = [path for path in record if path not in contents and (folder / path).exists()]
        record |= {path: _digest(data) for path, data in contents.items()}
        contents[RECORD] = (json.dumps(record, indent=1, sort_keys=True) + "\n").encode()
        for path in contents:
            if (folder / path).parent.exists():
                check_writable(folder / path)
        with unwinding_on_signals():
            _replace_all(folder, contents)
    if stale := [path for path in older if path == "index.html" or path.endswith(".m")]:
        warn(f"{folder} still has {', '.join(stale)} from an earlier export.")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()  # git may change line ends


def _read_record(folder: Path) -> dict[str, str]:
    if not os.path.lexists(folder / RECORD):
        return {}
    with suppress(ValueError, TypeError):
        return dict(json.loads((folder / RECORD).read_bytes()))
    raise InputError(f"{folder / RECORD} is damaged. Delete it, or export to another folder.")


def _may_write(path: Path, data: bytes, recorded: str | None) -> bool:
    if not os.path.lexists(path):
        return True
    is_plain = path.is_file() and not path.is_symlink()
    return is_plain and _digest(path.read_bytes()) in (recorded, _digest(data))


def _replace_all(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Everything is written aside first. If a rename then fails, those before it are undone."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".hamc-", dir=folder) as scratch, ExitStack() as undo:
        drafts = {path: Path(scratch, str(number)) for number, path in enumerate(contents)}
        for path, draft in drafts.items():
            target = folder / path
            with create_like(draft, target) as file:
                file.write(contents[path])
            if target.exists():
                with create_like(draft.with_suffix(".old"), target) as file:
                    file.write(target.read_bytes())
        for path, draft in drafts.items():
            target, old = folder / path, draft.with_suffix(".old")
            target.parent.mkdir(parents=True, exist_ok=True)
            if old.exists():
                undo.callback(old.replace, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            draft.replace(target)
        undo.pop_all()
