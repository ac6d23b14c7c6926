"""Runs the named benchmarks; or all, and then rewrites docs/performance.md's tables and plot."""

import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

import analysis
import boundary
import control
import earlier
import fit
import language
import series
import solve
import start
import stiff
import work_precision
from harness import ROOT

HEADER = "Work", "hamc", "Error", "Peer", "Time", "Error", "Peer ÷ hamc"
JOBS = {
    "Series": series,
    "Solving": solve,
    "Stiff and published models": stiff,
    "Kernels, delays, tables and arrays": language,
    "Boundary-value problems": boundary,
    "Fitting": fit,
    "Analysis": analysis,
    "Optimal control": control,
    "Starting": start,
    "Against an early version, which did not estimate the growth of errors": earlier,
}


def machine():
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    fields = dict(re.findall(r"^(model name|cpu family)\s*: (.*)$", info, re.MULTILINE))
    processor = (
        f"{fields.get('model name', platform.processor())} (family {fields.get('cpu family')}"
    )
    processor += ", AVX-512)" if "avx512f" in info else ")"
    compiler = subprocess.check_output([os.environ.get("CC", "cc"), "--version"], text=True)
    packages = (
        "numpy",
        "scipy",
        "sympy",
        "symengine",
        "numba",
        "pycaputo",
        "heyoka",
        "libroadrunner",
        "jitcdde",
        "casadi",
    )
    return (
        f"{processor}, {os.cpu_count()} cores; {compiler.splitlines()[0]}; "
        f"Python {platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def line(cells):
    return f"| {' | '.join(cells)} |"


def main(names):
    """Every row is printed with its target. The page gets only each job's strongest peer."""
    sections = [machine()]
    for title, module in JOBS.items():
        lines, rows = [line(HEADER), line(["---"] * len(HEADER))], []
        for benchmark in module.BENCHMARKS:
            for row in benchmark() if not names or benchmark.__name__ in names else ():
                print(line(row.cells()), flush=True)
                rows += [row] * row.is_listed
        for _, job in groupby(rows, lambda row: row.work):
            *cells, _verdict = min(job, key=lambda row: row.peer_seconds / row.seconds).cells()
            lines.append(line(cells))
        sections += [f"## {title}", "\n".join(lines)]
    if names:
        return
    work_precision.draw(ROOT / "docs" / "figures" / "work-precision.png")
    page, mark = ROOT / "docs" / "performance.md", "<!-- written by make bench -->"
    before, _, after = page.read_text().split(mark)
    page.write_text(before + "\n\n".join([mark, *sections, mark]) + after)


if __name__ == "__main__":
    main(sys.argv[1:])
