"""A store of files by key that is safe under races, kills and damage, with no locks.

An entry is `<key>/<digest of its bytes>`. It is made in a private folder and published by rename,
and it is checked against its name before each use, so anything else is simply made again.
"""

from __future__ import annotations

import atexit
import hashlib
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from .._base.errors import ComputationError
from .._files.signals import unwinding_on_signals

_CAPACITY = 512 * 2**20
_ABANDONED_AFTER = 24 * 3600  # seconds until a killed build's folder is swept up


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        hashed.update(b"%d:" % len(data) + data)
    return hashed.hexdigest()[:32]


def folder() -> Path:
    if chosen := os.environ.get("HAMC_CACHE"):
        return Path(chosen).absolute()
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (this one does not raise without a home)
    usual = home / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(chosen or usual) / "hamc").absolute()


def find(key: str) -> Path | None:
    for root in (folder(), *_spare_folders):
        with suppress(OSError):
            for entry in (root / key).iterdir():
                if entry.stem == digest(entry.read_bytes()):
                    with suppress(OSError):
                        os.utime(entry.parent)  # for the pruning
                    return entry
    return None


def find_any(prefix: str) -> Path | None:
    """The entry used last, of those whose keys start with `prefix`."""
    used: dict[str, float] = {}
    for root in (folder(), *_spare_folders):
        with suppress(OSError):
            used |= {path.name: path.stat().st_mtime for path in root.glob(f"{prefix}*")}
    return next(filter(None, map(find, sorted(used, key=used.__getitem__, reverse=True))), None)


def fetch(key: str, make: Callable[[Path], Path]) -> Path:
    """The entry for `key`. If there is none, `make` writes it in the scratch folder that it gets."""
    if entry := find(key):
        return entry
    with suppress(OSError):
        return _publish(folder(), key, make)
    try:
        return _publish(_spare_folder(), key, make)
    except OSError as error:
        raise ComputationError(
            f"cannot write to the cache {folder()} or to a temporary folder: {error}. "
            "Set HAMC_CACHE to a folder with room."
        ) from None


class Shelf(NamedTuple):
    """Small values by name, with the calls that Jinja2 asks of a cache for its bytecode."""

    salt: str

    def get(self, key: str) -> bytes:
        with suppress(OSError):
            return entry.read_bytes() if (entry := find(f"c-{digest(self.salt, key)}")) else b""
        return b""

    def set(self, key: str, value: bytes, timeout: int | None = None) -> None:
        def make(scratch: Path) -> Path:
            (scratch / "value").write_bytes(value)
            return scratch / "value"

        fetch(f"c-{digest(self.salt, key)}", make)


def _publish(root: Path, key: str, make: Callable[[Path], Path]) -> Path:
    import tempfile

    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (
        unwinding_on_signals(),
        tempfile.TemporaryDirectory(prefix="hamc-build-", dir=root) as scratch,
    ):
        made = make(Path(scratch))
        entry = root / key / (digest(made.read_bytes()) + made.suffix)
        entry.parent.mkdir(exist_ok=True)
        made.replace(entry)
    with suppress(OSError):
        _prune(root, entry.parent)
    return entry


def _prune(root: Path, keep: Path) -> None:
    """Drop the entries used least recently. Nothing that hamc did not name is touched."""
    import shutil

    entries = []
    for path in root.iterdir():
        used = path.stat().st_mtime
        if path.name.startswith("hamc-build-") and time.time() - used > _ABANDONED_AFTER:
            shutil.rmtree(path, ignore_errors=True)
        elif path.name.startswith(("c-", "lib-", "ffi-")) and len(path.name.split("-")[1]) == 32:
            entries.append((used, sum(file.stat().st_size for file in path.iterdir()), path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _CAPACITY and path != keep:
            shutil.rmtree(path, ignore_errors=True)


_spare_folders: list[Path] = []


@cache
def _spare_folder() -> Path:
    """Where the cache cannot be written, this process builds in a folder of its own."""
    import tempfile

    _spare_folders.append(Path(tempfile.mkdtemp(prefix="hamc-")))
    atexit.register(_remove, _spare_folders[0], os.getpid())
    return _spare_folders[0]


def _remove(path: Path, owner: int) -> None:
    import shutil

    if os.getpid() == owner:  # not in a forked child
        shutil.rmtree(path, ignore_errors=True)
