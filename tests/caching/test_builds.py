import os
import re
import shutil
import subprocess
import sys

import pytest

import hamc
from hamc._build import cache

MODEL = "y' = -y\ny(0) = 1"
SCRIPT = f"import sys, hamc; print(round(hamc.parse({MODEL!r}).solve(1).y[0, 0], 9))"


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HAMC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def start(script=SCRIPT):
    return subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True)


def works(process):
    return process.communicate()[0].startswith("0.367879441\n") and process.returncode == 0


def test_eight_processes_on_one_empty_cache():
    assert all([works(process) for process in [start() for _ in range(8)]])  # noqa: C419


def test_a_warm_start_imports_nothing_heavy():
    assert works(start())
    heavy = "{'sympy', 'jinja2', 'pycparser', 'scipy', 'matplotlib'} & set(sys.modules)"
    assert works(start(f"import hamc._cli; {SCRIPT}; assert not {heavy}"))


def test_damaged_entries_are_made_again(empty_cache):
    assert works(start())
    files = [path for path in empty_cache.rglob("*") if path.is_file()]
    assert len({path.parent for path in files}) >= 3  # the model, its C and the core
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert works(start())


def test_a_build_killed_half_way(write, monkeypatch, tmp_path):
    flag = write("", "kill")
    script = f'#!/bin/sh\ncc "$@" || exit\n[ ! -e "{flag}" ] || kill -9 $PPID\n'
    write(script, "killing-cc").chmod(0o755)
    monkeypatch.setenv("CC", str(tmp_path / "killing-cc"))
    assert not works(start())
    flag.unlink()
    assert works(start())


def test_a_cache_that_cannot_be_written(write, monkeypatch):
    monkeypatch.setenv("HAMC_CACHE", str(write("a file, not a folder") / "cache"))
    assert works(start())


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler"])
def test_a_bad_compiler_then_a_good_one(cli, write, monkeypatch, compiler):
    model = hamc.parse(MODEL)
    with monkeypatch.context() as changed:
        changed.setenv("CC", compiler)
        with pytest.raises(hamc.ComputationError, match=re.escape("hamc[cc]")):
            model.solve(1)
        assert cli("solve", write(MODEL), "--to 1").code == 1
    assert model.solve(1)["y"] == pytest.approx(0.367879441)


def test_with_no_compiler_on_the_path_ziglang_serves(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    assert works(start())


def test_fast_math_in_cc_reaches_neither_the_code_nor_the_process(monkeypatch):
    monkeypatch.setenv("CC", f"{shutil.which('cc')} -Ofast -ffast-math")
    assert works(start(f"{SCRIPT}; assert sys.float_info.min / 2 > 0"))


def test_the_cache_is_bounded_and_touches_only_its_own(empty_cache, monkeypatch):
    def make(scratch):
        (scratch / "entry").write_bytes(b"x" * 400)
        return scratch / "entry"

    monkeypatch.setattr(cache, "_CAPACITY", 1000)
    (empty_cache / "notes").mkdir(parents=True)
    keys = [f"lib-{cache.digest(str(n))}" for n in range(4)]
    for age, key in enumerate(keys):
        os.utime(cache.fetch(key, make).parent, (age, age))
    assert {path.name for path in empty_cache.iterdir()} == {"notes", *keys[2:]}
