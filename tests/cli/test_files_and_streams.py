"""Inputs are never overwritten, no stream hangs or ends the work, and text stays text."""

import math
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import openpyxl
import pytest

import hamc
from hamc._files import reading as _files

DECAY = "x' = -x; x(0) = 1"
TABLE = "t,rate\n0,2\n9,2\n"
HAMC = [sys.executable, "-m", "hamc"]


@pytest.fixture
def inputs(write, tmp_path, monkeypatch):
    """A model with a table, a matrix and a workbook, in the working folder."""
    monkeypatch.chdir(tmp_path)
    write(TABLE, "table.csv"), write("1,2\n3,4\n", "matrix.svg"), write("k\n1\n", "sets.csv")
    write("t,x\n1,3\n2,6\n", "data.csv")
    book = openpyxl.Workbook()
    for row in (["t", "rate"], [0, 2], [9, 2]):
        book.active.append(row)
    book.save("book.xlsx")
    write("""x' = k*(a + b + C[1,1] + C[2,2]); x(0) = 0; k = 1
        a = linear(t, "table.csv", "rate"); b = linear(t, "book.xlsx", "rate")
        C = matrix("matrix.svg")
        """)
    Path("soft").symlink_to("table.csv")
    Path("here").symlink_to(".")
    Path("hard").hardlink_to("table.csv")


@pytest.mark.parametrize(
    "command",
    [
        *(f"solve model.ham --at 1 --out {name}" for name in ("model.ham", "table.csv", "soft")),
        *(f"check model.ham --out {name}" for name in ("book.xlsx", "hard", "here/table.csv")),
        "solve model.ham --at 1 --plot matrix.svg",
        "import model.ham --out table.csv",
        "sweep model.ham --at 1 --sets sets.csv --out sets.csv",
        "fit model.ham data.csv --fit k --observe x --save-model table.csv",
        "fit model.ham data.csv --fit k --observe x --forecast 1 --save-forecast data.csv",
    ],
)
def test_an_output_over_an_input_is_refused(cli, inputs, tmp_path, command):
    before = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    run = cli(command)
    assert run.code == 2 and "which this command reads" in run.err
    assert {path: path.read_bytes() for path in before} == before


def test_other_files_may_be_overwritten_but_not_twice(cli, inputs):
    assert cli("solve model.ham --at 1 --out data.csv").code == 0
    assert float(Path("data.csv").read_text().split(",")[-1]) == pytest.approx(9)
    assert "would overwrite" in cli("solve model.ham --at 1 --out f.svg --plot here/f.svg").err


@pytest.mark.parametrize(
    "command", ["solve --to 9 --step 0.001", "sensitivity --to 1 --by x(0)", "analyse"]
)
def test_the_figure_is_written_though_nobody_reads_the_table(write, tmp_path, command):
    reading, writing = os.pipe()
    os.close(reading)
    words = [*HAMC, *command.split(), write(DECAY), "--plot", tmp_path / "figure.svg"]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "</svg>" in (tmp_path / "figure.svg").read_text()


def test_a_table_in_a_named_pipe_is_read_or_refused(cli, write, tmp_path, monkeypatch):
    model, pipe = write("""x' = linear(t, "pipe", "rate"); x(0) = 0"""), tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=[TABLE], daemon=True).start()
    assert cli("solve", model, "--at 3").columns["x"] == pytest.approx(6)
    monkeypatch.setattr(_files, "_WRITER_WITHIN", 0)
    run = cli("solve", model, "--at 3")
    assert run.code == 2 and "no program writes to it" in run.err


def test_a_model_may_come_slowly_down_a_pipe(cli, monkeypatch):
    monkeypatch.setattr(_files, "_WRITER_WITHIN", 0)
    with subprocess.Popen(["sh", "-c", f'sleep 0.2; echo "{DECAY}"'], stdout=subprocess.PIPE) as p:
        run = cli(f"solve /dev/fd/{p.stdout.fileno()} --at 1")
    assert run.columns["x"] == pytest.approx(math.exp(-1))


@pytest.mark.parametrize(
    ("ending", "code", "out", "err"),
    [
        ("2>&-", 0, "set,k,t,x\n0,1,0,1\n", ""),
        ("2>/dev/full", 0, "set,k,t,x\n0,1,0,1\n", ""),
        (">&-", 2, "", "standard output is closed"),
        ("--out out.csv <&- >&- 2>&- && cat out.csv", 0, "set,k,t,x\n0,1,0,1\n", ""),
    ],
)
def test_closed_streams(write, tmp_path, ending, code, out, err):
    write("x' = -k*x; x(0) = 1; k = 2")
    line = f'"$@" sweep model.ham --grid k=1 --at 0 --rtol 1e-6 --rtol 1e-7 {ending}'
    words = ["sh", "-c", line, "sh", *HAMC]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (code, out)
    assert err in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_while_building_ends_the_compiler_and_its_children(write, tmp_path, stop):
    os.mkfifo(alive := tmp_path / "alive")
    # A group's programs get a signal in any order, so only a sleep that ran out counts as late.
    work = "sleep 30 && echo late"
    compiler = write(f'#!/bin/sh\nexec > "{alive}"\n{work} &\necho begun\nwait\n{work}', "cc")
    compiler.chmod(0o755)
    environment = os.environ | {"CC": str(compiler), "HAMC_CACHE": str(tmp_path / "cache")}
    with (
        subprocess.Popen(
            [*HAMC, "solve", write(DECAY), "--at", "1"],
            env=environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
        alive.open() as pipe,
    ):
        assert pipe.readline() == "begun\n"
        process.send_signal(stop)
        assert pipe.read() == ""  # the pipe ends only when both programs have
    assert process.returncode == -stop and not list(tmp_path.glob("cache/**/hamc-build-*"))


@pytest.mark.parametrize("shown", ["x%2", "x^2%3,x", "-x", "if(x>0.5,1,0)"])
def test_any_expression_can_label_a_figure(cli, write, tmp_path, shown):
    run = cli("solve", write(DECAY), f"--to 1 --show={shown} --plot", tmp_path / "figure.svg")
    assert (run.code, run.err) == (0, "") and (tmp_path / "figure.svg").exists()


def test_a_label_that_is_no_mathematics_is_drawn_as_text(tmp_path):
    figure = hamc.plot.solutions({r"$\nonsense{$": hamc.parse(DECAY).solve(1)}, tmp_path / "f.svg")
    assert figure.legends[0].get_texts()[0].get_text() == r"\$\nonsense{\$"


def test_a_remainder_starts_no_comment_in_latex(cli, write):
    assert r"${x}\%2$" in cli("solve", write(DECAY), "--at 0 --show x%2 --latex").out


@pytest.mark.parametrize("command", ["solve", "sweep --grid x(0)=1"])
def test_no_cell_starts_a_formula(cli, write, command):
    columns = cli(command, write(DECAY), "--at 0 --show -x,+x").columns
    assert (columns["(-x)"], columns["(+x)"]) == (-1, 1)


def test_no_cell_of_a_forecast_starts_a_formula(cli, write, tmp_path):
    files = write("x' = k; x(0) = 0; k = 1"), write("t,y\n1,-1.1\n2,-1.9\n3,-3\n", "data.csv")
    cli("fit", *files, "--fit k --observe=-x=y --forecast 1 --save-forecast", tmp_path / "ahead")
    t, name, estimate, *_ = (tmp_path / "ahead").read_text().split()[1].split(",")
    assert (t, name, float(estimate)) == ("4", "(-x)", pytest.approx(-4 * 13.9 / 14))


@pytest.mark.parametrize(
    "command",
    [
        "check {}.ham",
        "solve {}.ham --at 0 --show x#{}",
        "solve {}.ham --at 0 --set {}=1",
        "solve {}.ham --at 0 --{}",
        "solve missing{}.ham --at 0",
        "fit {}.ham data.csv --fit k --observe x=2 --forecast 1",
        "fit {}.ham data.csv --fit k --observe x=missing",
    ],
)
def test_terminal_escapes_are_spelled_out(cli, write, tmp_path, monkeypatch, command):
    escape = "\x1b[2J\x9b\x07"
    monkeypatch.chdir(tmp_path)
    write("x' = k; x(0) = 0; k = 1", f"{escape}.ham")
    write(f"t,{escape}\n1,1.1\n2,1.9\n3,3.1\n", "data.csv")
    run = cli(command.replace("{}", escape))
    assert (said := run.out + run.err) and not set(said) & set("\x1b\x9b\x07")
