"""Runs every command and snippet of the manual, page by page, as a reader would."""

import re
import subprocess
import sys

import pytest

from hamc._base import limits
from hamc._cli import _parser
from manual import follow, missing_line
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page(page, tmp_path):
    follow(page, sys.executable, tmp_path)
    text = page.read_text()
    for link in re.findall(r'(?:\]\(|src=")([^)#"]+)', re.sub("(?s:```.*?```)|`.*?`", "", text)):
        assert (page.parent / link).exists(), link
    if page.name == "papers.md":
        blocks = (tmp_path / "out/papers/summary.md").read_text().split("\n\n")
        assert all(block.strip() in text for block in blocks if not block.startswith("##"))
        assert len(list(tmp_path.glob("out/papers/*/figure*.png"))) == 25


@pytest.mark.parametrize(
    ("shown", "missing"),
    [
        ("t   I\n1 0.1235\n...\nR0 = 3 ... done", None),
        ("1 0.1237", "1 0.1237"),
        ("R0 = 4", "R0 = 4"),
        ("R0 = 3\nt I", "t I"),
        ("2 0.5 3e-14", None),
    ],
)
def test_what_counts_as_printed(shown, missing):
    assert missing_line(shown, "t I\n1  0.123456\n2  0.5 7e-13\nR0 = 3, so done") == missing


def test_the_site_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "hamc.Fit.forecast" in (fits := (tmp_path / "api/fits.html").read_text())
    assert "inquiry" not in fits  # which is in the private constructor
    assert "<math" in (tmp_path / "background.html").read_text()


def test_the_reference_has_every_option():
    (commands,) = _parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        assert f"`{name} MODEL" in REFERENCE
        assert all(flag in REFERENCE for flag in re.findall(r"--[a-z-]+", parser.format_usage()))


def test_the_reference_has_the_limits():
    for limit in ("MODEL_BYTES", "STATES", "SERIES_TERMS", "SYMBOLIC_PRODUCTS", "TABLE_ROWS"):
        assert f"{getattr(limits, limit):,}" in REFERENCE
