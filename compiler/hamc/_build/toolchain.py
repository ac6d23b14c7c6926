"""Finds a C compiler and runs it."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .._errors import ComputationError

_ADVICE = (
    "Install gcc or clang, or get one from PyPI with hamc's extra `cc` "
    '(pip install "hamc[cc]", which is `pip install ziglang`). CC names the one to use.'
)
# The arithmetic is in explicit vectors, so -O2 is as fast as -O3 and compiles sooner.
_FLAGS = ("-std=c99", "-O2", "-fPIC", "-shared", "-fno-fast-math", "-fno-math-errno", "-g0")
# With any of these the linker adds code that flushes subnormals in the whole process.
_UNSAFE = ("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-mdaz-ftz")


class Compiler(NamedTuple):
    command: tuple[str, ...]
    identity: str  # changes when its output may

    def build(self, source: Path, library: Path, defines: tuple[str, ...]) -> None:
        import subprocess

        # Not every compiler knows its machine under the first spelling.
        for native in (["-march=native"], ["-mcpu=native"], []):
            options = [*_FLAGS, *native, *(f"-D{name}" for name in defines)]
            command = [*self.command, *options, str(source), "-o", str(library), "-lm"]
            try:
                done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
            except OSError as error:
                raise ComputationError(f"cannot run the C compiler: {error}. {_ADVICE}") from None
            if done.returncode == 0 and library.exists():
                return
        said = done.stderr.decode(errors="replace").strip()[-2000:]
        raise ComputationError(
            f"the C compiler `{shlex.join(self.command)}` failed"
            + (f":\n{said}\n" if said else ". ")
            + _ADVICE
        )


def find_compiler() -> Compiler:
    command = _command()
    programs = [shutil.which(word) for word in command]  # more than one under ccache
    if not programs or not programs[0]:
        named = f"CC is {os.environ['CC']!r}, but there is no such" if command else "found no"
        raise ComputationError(f"{named} C compiler. {_ADVICE}")
    stats = [(path, path.stat()) for path in (Path(p).resolve() for p in programs if p)]
    stamps = [f"{path}:{stat.st_size}:{stat.st_mtime_ns}" for path, stat in stats]
    return Compiler(tuple(command), "\n".join((*command, *stamps, *_FLAGS, _processor())))


def _command() -> list[str]:
    if chosen := os.environ.get("CC", "").strip():
        try:
            words = [chosen] if shutil.which(chosen) else shlex.split(chosen)
        except ValueError:
            words = [chosen]
        return [word for word in words if word not in _UNSAFE]
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    zig = find_spec("ziglang")
    return [str(Path(zig.origin).with_name("zig")), "cc"] if zig and zig.origin else []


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
