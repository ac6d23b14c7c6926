"""An export names the files whose values it holds, and holds no others."""

import pytest

import hamc

MODEL = """index i = 1..2
x[i]' = g[i]*linear(t, "used.csv", "v"); x[i](0) = 0
g = matrix("rates.csv")
seen = x[1]*steps(t, "share.csv", "v")
k = 1, spare = matrix("spare.csv")
when t > 5: k = 2
spare[1] = 3
idle = linear(t, "idle.csv", "v")
"""


@pytest.fixture
def model(write):
    for name, value in (("used", 1.015625), ("share", 2.015625), ("idle", 3.015625)):
        write(f"t,v\n0,{value}\n1,0\n", f"{name}.csv")
    write("4.015625\n1\n", "rates.csv")
    write("1\n5.015625\n", "spare.csv")
    return hamc.load(write(MODEL))


def test_used_files_are_named_and_unused_ones_are_left_out(model, tmp_path):
    with pytest.warns(hamc.HamcWarning, match="leaves it out.*(spare|idle).csv") as caught:
        model.export(tmp_path / "out", python=True)
    assert len(caught) == 2
    listed = (tmp_path / "out/README.md").read_text().partition("these files:")[2]
    assert listed.split() == ["used.csv", "rates.csv", "share.csv"]
    everything = "".join(p.read_text() for p in (tmp_path / "out").rglob("*") if p.is_file())
    assert [n for n in range(1, 6) if f"{n}.015625" in everything] == [1, 2, 4]


def test_a_guess_counts_as_a_use(model, tmp_path):
    with pytest.warns(hamc.HamcWarning, match="nothing uses idle"):
        model.export(tmp_path / "out", guess={"x[1]": "spare[2]*t"})
    assert "    spare.csv\n" in (tmp_path / "out/README.md").read_text()
