"""The one writer of users' files.

A file is written as a draft beside it, with its permissions, and replaced by a rename. A stream (a
pipe, a device, or an open descriptor such as /dev/stdout) is added to where it stands.
"""

from __future__ import annotations

import errno
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._base.errors import InputError
from .reading import StrPath, reason
from .signals import unwinding_on_signals

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d{1,9})")
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def writing(path: StrPath) -> Iterator[BinaryIO]:
    """A file to write to, which takes the place of `path` only if the block succeeds."""
    with worded_errors(path):
        target = _target(path)
        if _is_stream(target):
            # A reader that leaves early has all that it wants.
            with suppress(BrokenPipeError), _open_stream(target) as file:
                yield file
            return
        with _draft_for(target) as draft:
            with create_like(draft, target) as file:
                yield file
            draft.replace(target)


def write_text(path: StrPath, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode())


@contextmanager
def writing_parts(
    path: StrPath, on_kept: Callable[[Path], None]
) -> Iterator[Callable[[str], None]]:
    """As `writing`, but the draft is `path`.partial, and it keeps its whole parts on a failure."""
    whole = 0

    def write(part: str) -> None:
        nonlocal whole
        size = file.write(part.encode())
        file.flush()
        whole += size

    with worded_errors(path):
        target = _target(path)
        if _is_stream(target):
            with _open_stream(target) as file:
                yield write
            return
        draft = target.with_name(target.name + ".partial")
        with unwinding_on_signals():
            try:
                file = create_like(draft, target)
            except FileExistsError:
                raise InputError(
                    f"{draft} holds an unfinished run. Move or delete it first."
                ) from None
            try:
                with file:
                    yield write
            except BaseException:
                if whole:
                    os.truncate(draft, whole)
                    on_kept(draft)
                else:
                    draft.unlink()
                raise
            draft.replace(target)


def check_writable(path: StrPath) -> None:
    """Refuse now what `writing` would refuse after the work."""
    with worded_errors(path):
        target = _target(path)
        if not _is_stream(target):
            with _draft_for(target) as draft:
                create_like(draft, target).close()


def is_stream(path: StrPath) -> bool:
    try:
        return _is_stream(_followed(path))
    except (OSError, ValueError):
        return False


def create_like(draft: Path, target: Path) -> BinaryIO:
    """A new file that, from its first moment, nobody may read who may not read `target`."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return draft.open("xb")
    file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    if sys.platform != "win32":
        with suppress(OSError):  # the file system has no permissions, and the draft stays private
            _copy_permissions(target, old, file.fileno())
    return file


@contextmanager
def worded_errors(path: StrPath) -> Iterator[None]:
    """The system's errors in this block become hamc's, as failures to write `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}. Choose another path.") from None


def _target(path: StrPath) -> Path:
    """What `path` leads to, provided that it may be written."""
    if "\0" in os.fspath(path) or not os.fspath(path):
        raise OSError("that is not a file's name")
    if os.fspath(path).endswith(("/", "/.", os.sep)) or Path(path).is_dir():
        raise OSError("it names a folder, not a file")
    target = _followed(path)
    if (descriptor := _own_descriptor(target)) is not None:
        try:
            os.write(descriptor, b"")
        except OSError as error:
            if error.errno == errno.EBADF:
                raise OSError(f"descriptor {descriptor} is not open for writing") from None
    elif target.exists():
        if not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        if not _is_stream(target) and not _may_replace(target):
            raise OSError("its folder does not let it be replaced")
    return target


def _followed(path: StrPath) -> Path:
    """Links are followed up to a descriptor, but not on to the file that is open on it."""
    place, seen = Path(path), set()
    while place not in seen:
        seen.add(place)
        place = Path(os.path.realpath(place.parent), place.name)
        if _DESCRIPTOR.fullmatch(str(place)):
            return place
        try:
            if not stat.S_ISLNK(place.lstat().st_mode):
                return place
        except FileNotFoundError:
            return place
        place = place.parent / place.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _own_descriptor(target: Path) -> int | None:
    found = _DESCRIPTOR.fullmatch(str(target))
    if found and found["process"] in (None, Path(os.path.realpath("/proc/self")).name):
        return int(found["number"])
    return None


def _is_stream(target: Path) -> bool:
    return bool(_DESCRIPTOR.fullmatch(str(target))) or (target.exists() and not target.is_file())


def _open_stream(target: Path) -> BinaryIO:
    if (descriptor := _own_descriptor(target)) is None:
        return target.open("ab")
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()  # what was printed earlier comes first
    return os.fdopen(os.dup(descriptor), "wb")


def _may_replace(target: Path) -> bool:
    """In a sticky folder such as /tmp, only an owner may rename over a file."""
    folder = target.parent.stat()
    owners = (0, folder.st_uid, target.stat().st_uid)
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in owners:
        return False
    return os.access(target.parent, os.W_OK)


@contextmanager
def _draft_for(target: Path) -> Iterator[Path]:
    """A free name beside `target`, under which nothing outlasts the block."""
    draft = target.with_name(f".hamc-{os.urandom(6).hex()}")
    with unwinding_on_signals():
        try:
            yield draft
        finally:
            with suppress(OSError):
                draft.unlink()


def _copy_permissions(target: Path, old: os.stat_result, descriptor: int) -> None:
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode = stat.S_IMODE(old.st_mode)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # another group gets what all get
    elif sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)  # the folder's default
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    os.fchmod(descriptor, mode)
