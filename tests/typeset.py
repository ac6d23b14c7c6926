"""Runs pdflatex, where it is installed."""

import re
import shutil
import subprocess

import pytest

needs_pdflatex = pytest.mark.skipif(
    not shutil.which("pdflatex"), reason="pdflatex is not installed"
)


def complaints(tex):
    """What pdflatex says of errors and of overfull lines and pages."""
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", tex.name]
    subprocess.run(command, cwd=tex.parent, capture_output=True, check=False)
    log = tex.with_suffix(".log").read_text(errors="replace")
    return re.findall(r"(?m)^(?:!|Overfull).*\n.*", log) + ["no PDF"] * (
        "Output written" not in log
    )
