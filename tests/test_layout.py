"""The package's shape. lint-imports checks its layers, and that it has no circles."""

import re
from collections import Counter

from oracles import ROOT

PACKAGE = ROOT / "compiler" / "hamc"


def test_few_modules_lie_loose_at_the_top():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_no_two_classes_share_a_name():
    texts = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    counts = Counter(name for text in texts for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_architecture_names_every_folder_and_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert {folder for folder in folders if f"`{folder}`" not in text} == set()
    files = [
        path.as_posix()
        for top in ("compiler", "templates", "tests", "benchmarks")
        for path in (ROOT / top).rglob("*")
    ]
    named = re.findall(r"`([\w/]+\.(?:py|c|h))`", text)
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
