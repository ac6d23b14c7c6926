"""Follows a page of the manual, as a reader would.

A block of `sh` or `python` is run, and an `output` block must show what the last of them printed.
Any other block is a file, which its first line names. To see what each block of a page prints, run
`python tests/manual.py docs/PAGE.md`. With `--figures`, it redraws the figures that the page shows.
"""

import io
import os
import pty
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout, suppress
from decimal import Decimal
from pathlib import Path

from oracles import ROOT

NUMBER = r"(-?\d+\.?\d*(?:e[-+]?\d+)?)"
ROUNDING = 1e-9  # errors and residuals below this differ from one processor to another


def is_near(shown, printed):
    """A page may round a number, and its last digits may differ on another machine."""
    a, b = float(shown), float(printed)
    last_digit = 10.0 ** Decimal(shown).as_tuple().exponent * ("." in shown or "e" in shown)
    return abs(a - b) <= max(1.01 * last_digit, 1e-7 * abs(b), ROUNDING)


def missing_line(shown, printed):
    """The first line that was not printed, in this order. `...` stands for any text."""
    position = 0
    for part in filter(None, map(str.strip, re.split(r"\n|\.\.\.", shown))):
        pieces = re.split(NUMBER, part)
        words = (r"\s*".join(map(re.escape, f"<{text}>".split()))[1:-1] for text in pieces[::2])
        for match in re.compile(f"(?=({NUMBER.join(words)}))").finditer(printed, position):
            if all(map(is_near, pieces[1::2], match.groups()[1:])):
                position = match.end(1)
                break
        else:
            return part
    return None


def at_a_terminal(commands, python):
    """What the commands print: tables as a terminal gets them, and then the warnings."""
    path = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    (screen, terminal), printed = pty.openpty(), b""
    with tempfile.TemporaryFile() as errors, os.fdopen(screen, "rb", 0) as reader:
        shell = subprocess.Popen(
            ["bash", "-ec", commands],
            stdout=terminal,
            stderr=errors,
            env=os.environ | {"PATH": path},
        )
        os.close(terminal)
        with suppress(OSError):  # which is how Linux ends a terminal's output
            while chunk := reader.read(1 << 16):
                printed += chunk
        status = shell.wait()
        errors.seek(0)
        text = (printed + errors.read()).decode().replace("\r\n", "\n")
    assert status == 0, commands + text
    return text


def run_blocks(page, python, folder):
    """Yields each block's kind and text, with what it or the last block that ran has printed."""
    for name in ("examples", "generated"):
        if not (folder / name).exists():
            (folder / name).symlink_to(ROOT / name)
    printed, names = "", {}
    for kind, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text()):
        with chdir(folder):
            if kind == "sh":
                printed = at_a_terminal(block, python)
            elif kind == "python":
                with redirect_stdout(io.StringIO()) as written:
                    exec(block, names)
                printed = written.getvalue()
            elif kind == "matlab":
                if shutil.which("mkoctfile"):
                    octave = ["octave", "--no-gui", "--no-history", "--norc", "--eval", block]
                    subprocess.run(octave, env=os.environ | {"CFLAGS": "-O0"}, check=True)
            elif kind == "text":  # the commands that set up and run these very tests
                targets = re.findall(r"(?m)^make (\w+)", block)
                subprocess.run(["make", "--dry-run", "-C", ROOT, *targets], check=True)
            elif kind != "output":
                Path(re.search(r"\w+\.\w+", block.splitlines()[0])[0]).write_text(block)
        yield kind, block, printed


def follow(page, python, folder):
    """Runs the page in `folder`, with the commands that are installed beside `python`."""
    unchecked = None
    for kind, block, printed in run_blocks(page, python, folder):
        if kind == "output":
            assert missing_line(block, printed) is None, printed
        else:
            assert unchecked is None, "show this in an output block"
        unchecked = printed if kind == "python" and printed else None
    assert unchecked is None, "show this in an output block"


def show(page, folder, saves_figures):
    for kind, block, printed in run_blocks(page, sys.executable, folder):
        if kind in ("sh", "python") and not saves_figures:
            print(f"--- {block}--- prints\n{printed}")
        elif kind == "output" and (line := missing_line(block, printed)):
            print(f"!!! {page.name} shows a line that was not printed: {line}\n")
    for figure in re.findall(r"[\w./-]*figures/[\w-]+\.png", page.read_text()) * saves_figures:
        with suppress(FileNotFoundError):  # which another page draws
            shutil.copy(folder / Path(figure).name, page.parent / figure)


if __name__ == "__main__":
    warnings.simplefilter("always")
    for name in (word for word in sys.argv[1:] if word != "--figures"):
        with tempfile.TemporaryDirectory() as scratch:
            show(Path(name).resolve(), Path(scratch), "--figures" in sys.argv)
