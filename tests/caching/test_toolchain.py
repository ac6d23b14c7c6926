import math
import sys

import pytest

import hamc

MODEL = "y' = -y\ny(0) = 1"


@pytest.fixture(autouse=True)
def no_cc(monkeypatch):
    monkeypatch.delenv("CC", raising=False)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMC_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def broken_zig(tmp_path, monkeypatch):
    (tmp_path / "ziglang").mkdir()
    (tmp_path / "ziglang" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "ziglang", raising=False)
    return tmp_path / "ziglang" / "zig"


@pytest.mark.parametrize(
    "flags",
    ["-march=x86-64", "-mcpu=cortex-a53", "-target x86_64-linux", "--target=x86_64-linux", "-g"],
)
def test_a_target_in_cc_is_heeded(empty_cache, write, monkeypatch, flags):
    compiler = write('#!/bin/sh\necho "$@" >> "$0.log"\nexit 1\n', "logging-cc")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", f"{compiler} {flags}")
    with pytest.raises(hamc.ComputationError, match="failed"):
        hamc.parse(MODEL).solve(1)
    log = compiler.with_suffix(".log").read_text()
    assert log.startswith(flags) and ("=native" in log) == (flags == "-g")


def test_a_warm_cache_needs_no_compiler(broken_zig, monkeypatch):
    def works():
        return hamc.parse(MODEL).solve(1)["y"] == pytest.approx(math.exp(-1))

    assert works()
    monkeypatch.setenv("PATH", "")
    assert works()
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert works()
    monkeypatch.setenv("CC", "gcc")
    assert works()
    monkeypatch.setenv("CC", "gcc -march=another")
    with pytest.raises(hamc.ComputationError, match="no such C compiler"):
        works()


@pytest.mark.parametrize(
    ("content", "mode"),
    [(None, 0), ("#!/bin/sh\n", 0o644), ("no program", 0o755), ("#!/bin/sh\nexit 1\n", 0o755)],
)
def test_a_ziglang_that_cannot_compile(empty_cache, broken_zig, monkeypatch, content, mode):
    if content:
        broken_zig.write_text(content)
        broken_zig.chmod(mode)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(hamc.ComputationError, match=r"ziglang/zig.*Reinstall it"):
        hamc.parse(MODEL).solve(1)
