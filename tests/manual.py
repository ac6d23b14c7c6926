"""Follows a page of the manual, as a reader would."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from oracles import ROOT


def follow(page, python, folder, monkeypatch):
    """Runs the page's blocks in `folder`, with the commands that are installed beside `python`."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}")
    for name in ("examples", "generated"):
        (folder / name).symlink_to(ROOT / name)
    printed, names = "", {}
    for kind, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text()):
        if kind == "sh":
            done = subprocess.run(["bash", "-ec", block], capture_output=True, text=True)
            assert done.returncode == 0, block + done.stderr
            printed = done.stdout + done.stderr
        elif kind == "output":
            assert all(line in printed for line in block.splitlines()), printed
        elif kind == "python":
            exec(block, names)
        elif kind == "matlab":
            if shutil.which("mkoctfile"):
                octave = ["octave", "--no-gui", "--no-history", "--norc", "--eval", block]
                subprocess.run(octave, env=os.environ | {"CFLAGS": "-O0"}, check=True)
        elif kind == "text":  # the commands that set up and run these very tests
            targets = re.findall(r"(?m)^make (\w+)", block)
            subprocess.run(["make", "--dry-run", "-C", ROOT, *targets], check=True)
        else:  # a file, named in its first line
            Path(re.search(rf"\w+\.{kind}\b", block.splitlines()[0])[0]).write_text(block)
