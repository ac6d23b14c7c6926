"""Runs every command and snippet of the manual, page by page, as a reader would."""

import inspect
import re
import sys
from pathlib import Path

import pytest

import hamc
from hamc._base import limits
from hamc._cli import _parser
from manual import follow
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    follow(page, sys.executable, tmp_path, monkeypatch)
    text = page.read_text()
    for link in re.findall(r'(?:\]\(|src=")([^)#"]+)', re.sub("`.*?`", "", text)):
        assert (page.parent / link).exists(), link
    if page.name == "papers.md":
        blocks = Path("out/papers/summary.md").read_text().split("\n\n")
        assert all(block.strip() in text for block in blocks if not block.startswith("##"))
        assert len(list(Path("out/papers").glob("*/figure*.png"))) == 25


def test_the_reference_has_every_option():
    (commands,) = _parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        assert f"`{name} MODEL" in REFERENCE
        assert all(flag in REFERENCE for flag in re.findall(r"--[a-z-]+", parser.format_usage()))


def test_the_reference_has_every_public_name_and_limit():
    names = {*hamc.__all__, *hamc.plot.__all__} - {"__version__"}
    for kind in (hamc.Model, hamc.Series, hamc.Solution, hamc.Fit, hamc.OptimalHbar):
        names |= {*dir(kind), *inspect.get_annotations(kind)}
    assert not [name for name in names if name[0] != "_" and f"`{name}" not in REFERENCE]
    for limit in ("MODEL_BYTES", "STATES", "SERIES_TERMS", "SYMBOLIC_PRODUCTS", "TABLE_ROWS"):
        assert f"{getattr(limits, limit):,}" in REFERENCE
