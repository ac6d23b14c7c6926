import os
import signal
import subprocess
import sys

import pytest

import hamc
from hamc._cli import sweep
from hamc._files.writing import write_text, writing, writing_parts
from oracles import EXAMPLES, model_path

SIR = model_path("sir")
SOLVE = "solve", SIR, "--at 1"
SWEEP = "sweep", SIR, "--at 0 --grid beta=0.01"
FIT = "fit", EXAMPLES / "school.ham", EXAMPLES / "school.csv", "--fit beta --observe I=in_bed"


def mode(path):
    return path.stat().st_mode & 0o777


@pytest.mark.parametrize("command", [SOLVE, SWEEP])
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}"])
def test_a_descriptor_is_appended_to(cli, write, tmp_path, command, name):
    log = write("before\n", "log")
    with log.open("a") as file:
        (tmp_path / "link").symlink_to(name.format(file.fileno()))
        for path in (name.format(file.fileno()), tmp_path / "link"):
            assert cli(*command, "--out", path).code == 0
        file.write("after\n")
    assert log.read_text() == "before\n" + cli(*command).out * 2 + "after\n"


def test_the_standard_streams_keep_their_order(capfd):
    for name, stream in (("/dev/stdout", sys.stdout), ("/dev/stderr", sys.stderr)):
        stream.write("one ")
        write_text(name, "two ")
        stream.write("three")
    assert capfd.readouterr() == ("one two three", "one two three")


def test_a_descriptor_that_is_open_for_reading_is_refused(cli, write):
    with write("kept", "log").open() as file:
        assert "not open for writing" in cli(*SOLVE, f"--out /dev/fd/{file.fileno()}").err
        assert file.read() == "kept"


@pytest.mark.parametrize("command", [(*SOLVE, "--out"), (*SWEEP, "--out"), (*SOLVE, "--plot")])
def test_a_private_file_behind_a_link_stays_so(cli, write, tmp_path, command):
    target, link = write("old", "target"), tmp_path / "link.svg"
    target.chmod(0o600)
    link.symlink_to("target")
    assert cli(*command, link).code == 0
    assert link.is_symlink() and target.read_text() != "old" and mode(target) == 0o600
    assert set(tmp_path.iterdir()) == {target, link}


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o666])
def test_a_draft_has_the_targets_permissions_before_it_has_content(write, tmp_path, permissions):
    target = write("old", "out")
    target.chmod(permissions)
    with writing(target), writing_parts(target, print):
        assert [mode(path) for path in tmp_path.iterdir()] == [permissions] * 3


def test_a_new_file_has_the_usual_permissions(write, tmp_path):
    write_text(tmp_path / "new", "")
    assert mode(tmp_path / "new") == mode(write("", "usual"))


def test_only_whole_parts_are_kept_and_never_overwritten(cli, tmp_path):
    kept = []
    with pytest.raises(KeyboardInterrupt), writing_parts(tmp_path / "out", kept.append) as add:
        add("whole\n")
        with (tmp_path / "out.partial").open("a") as file:
            file.write("hal")
        raise KeyboardInterrupt
    assert "holds an unfinished run" in cli(*SWEEP, "--out", tmp_path / "out").err
    assert [path.read_text() for path in kept] == ["whole\n"]


@pytest.mark.parametrize(
    "command", [(*SOLVE, "--out"), (*SOLVE, "--plot"), (*SWEEP, "--out"), (*FIT, "--save-model")]
)
@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("loop.png", "symbolic links"),
        ("loop.png/out.png", "symbolic links"),
        ("missing/out.png", "no such file or directory"),
        ("locked.png", "read-only"),
        ("locked.png/out.png", "not a directory"),
        ("new.png/", "names a folder"),
        ("x" * 300 + ".png", "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_path_is_found_before_the_work(cli, write, monkeypatch, command, name, said):
    monkeypatch.chdir(write("", "locked.png").parent)
    os.symlink("loop.png", "loop.png")  # noqa: PTH211
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    monkeypatch.delattr(hamc.Model, "__init__")  # so any work fails
    run = cli(*command, name)
    assert run.code == 2 and f"cannot write {name}" in run.err and said in run.err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_writing_kills_the_process_and_leaves_no_draft(write, tmp_path, stop):
    script = f"""
import signal, sys
from hamc._cli import main, presenting
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
presenting.csv_lines = lambda table: (k or signal.raise_signal({stop:d}) for k in ("half", ""))
sys.exit(main())
"""
    out = write("old", "out.csv")
    command = [sys.executable, "-c", script, "solve", SIR, "--at", "0", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == -stop and "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"


def test_a_caller_of_main_survives_ctrl_c_and_keeps_its_handlers(cli, tmp_path, monkeypatch):
    def interrupted(table):
        raise KeyboardInterrupt

    before = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(sweep, "as_csv", interrupted)
    assert cli(*SWEEP, "--out", tmp_path / "out") == (130, "", "hamc: interrupted\n")
    assert signal.getsignal(signal.SIGTERM) == before and not list(tmp_path.iterdir())
