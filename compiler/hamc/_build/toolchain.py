"""Finds a C compiler and runs it."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .._base.errors import ComputationError

_ADVICE = (
    "Install gcc or clang, or get one from PyPI with hamc's extra `cc` "
    '(pip install "hamc[cc]", which is `pip install ziglang`). CC names the one to use.'
)
# The arithmetic is in explicit vectors, so -O2 is as fast as -O3 and compiles sooner.
_FLAGS = ("-std=c99", "-O2", "-fPIC", "-shared", "-fno-fast-math", "-fno-math-errno", "-g0")
# With any of these the linker adds code that flushes subnormals in the whole process.
_UNSAFE = ("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-mdaz-ftz")
_TARGET = re.compile(r"--?(march|mcpu|target|arch)(=.*)?")
_REINSTALL = "Reinstall it (pip install --force-reinstall ziglang)"
_ZIG_ADVICE = f"{_REINSTALL}, or install gcc or clang."
# A library with no main function, and with the stack that a thread has on Linux.
_WEB_FLAGS: tuple[str, ...] = ("--target=wasm32-wasi", "-mexec-model=reactor", "-Wl,-z,stack-size=8388608")
_WEB_FLAGS += ("-msimd128", "-O2", "-s")


class NoCompilerError(ComputationError):
    """No compiler is there, or the one that hamc found by itself does not work."""


class Compiler(NamedTuple):
    command: tuple[str, ...]
    identity: str  # changes when its output may

    def build(self, source: Path, library: Path) -> None:
        # Not every compiler knows its machine under the first spelling.
        for native in [[]] if chosen_target() else [["-march=native"], ["-mcpu=native"], []]:
            options = [*_FLAGS, *native]
            command = [*self.command, *options, str(source), "-o", str(library), "-lm"]
            try:
                status, messages = _run(command)
            except OSError as error:
                raise self._failure(f"cannot be run: {error.strerror}. ") from None
            if status == 0 and library.exists():
                return
        said = messages.decode(errors="replace").strip()[-2000:]
        raise self._failure(f"failed:\n{said}\n" if said else "failed. ")

    def _failure(self, what: str) -> ComputationError:
        problem = f"the C compiler `{shlex.join(self.command)}` {what}"
        if _chosen():
            return ComputationError(problem + _ADVICE)
        return NoCompilerError(problem + (_ZIG_ADVICE if list(self.command) == _zig() else _ADVICE))


def find_compiler() -> Compiler:
    command = _chosen() or _installed() or _zig()
    if not command:
        raise NoCompilerError(f"found no C compiler. {_ADVICE}")
    programs = [shutil.which(word) for word in command]  # more than one under ccache
    if not programs[0]:
        raise NoCompilerError(
            f"CC is {os.environ['CC']!r}, but there is no such C compiler. {_ADVICE}"
            if _chosen()
            else f"the only C compiler is ziglang's, and {command[0]} is missing or may not be "
            f"run. {_ZIG_ADVICE}"
        )
    stats = [(path, path.stat()) for path in (Path(p).resolve() for p in programs if p)]
    stamps = [f"{path}:{stat.st_size}:{stat.st_mtime_ns}" for path, stat in stats]
    return Compiler(tuple(command), "\n".join((*command, *stamps)))


def build_webassembly(code: str, entries: Iterable[str]) -> bytes:
    """A module for a browser, which exports these functions."""
    from tempfile import TemporaryDirectory

    if not (zig := _zig()):
        raise NoCompilerError(
            'a web page is built with ziglang. Install hamc\'s extra `cc`: pip install "hamc[cc]".'
        )
    with TemporaryDirectory(prefix="hamc-") as folder:
        source, module = Path(folder, "page.c"), Path(folder, "page.wasm")
        source.write_text(code, encoding="utf-8")
        exports = [f"-Wl,--export={entry}" for entry in entries]
        try:
            status, messages = _run([*zig, *_WEB_FLAGS, *exports, str(source), "-o", str(module)])
        except OSError as error:
            raise NoCompilerError(f"ziglang cannot be run: {error.strerror}. {_REINSTALL}.") from None
        if status:
            said = messages.decode(errors="replace").strip()[-2000:]
            raise ComputationError(f"ziglang failed to build the page:\n{said}")
        return module.read_bytes()


def chosen_target() -> list[str]:
    """The words of CC that name a processor or a system to build for."""
    words, target = iter(_chosen()), []
    for word in filter(_TARGET.fullmatch, words):
        target += [word] if "=" in word else [word, next(words, "")]
    return target


def machine() -> str:
    """What a library depends on, whichever compiler builds it."""
    return "\n".join((*_FLAGS, _processor()))


def _run(command: list[str]) -> tuple[int, bytes]:
    """The exit status and standard error. An interrupt also ends the programs that cc started."""
    from subprocess import DEVNULL, PIPE, Popen, TimeoutExpired

    with Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=PIPE, start_new_session=True) as cc:
        try:
            messages = cc.communicate()[1]
        except BaseException:
            if sys.platform == "win32":
                cc.kill()
                raise
            for stop in (signal.SIGTERM, signal.SIGKILL):  # the first lets cc delete its files
                with suppress(OSError, TimeoutExpired):
                    os.killpg(cc.pid, stop)
                    cc.wait(timeout=1)
            raise
    return cc.returncode, messages


def _chosen() -> list[str]:
    chosen = os.environ.get("CC", "").strip()
    try:
        words = [chosen] if shutil.which(chosen) else shlex.split(chosen)
    except ValueError:
        words = [chosen]
    return [word for word in words if word not in _UNSAFE]


def _installed() -> list[str]:
    return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), [])


def _zig() -> list[str]:
    package, program = find_spec("ziglang"), "zig.exe" if sys.platform == "win32" else "zig"
    folders = package.submodule_search_locations if package else None
    return [str(Path(next(iter(folders)), program)), "cc"] if folders else []


@cache
def _processor() -> str:
    """What -march=native depends on, since machines may share one cache."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            lines = file.read(16384).partition("\n\n")[0].splitlines()
    except OSError:
        import platform

        return f"{sys.platform} {platform.machine()} {platform.node()}"
    wanted = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ", "isa", "cpu\t")
    return "\n".join(line for line in lines if line.startswith(wanted))
