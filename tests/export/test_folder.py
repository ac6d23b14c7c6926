from pathlib import Path

import pytest

import hamc
from oracles import model_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_an_export_replaces_its_own_files_and_no_others(sir, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    sir.export(tmp_path, 5)
    sir.export(tmp_path, 6)
    assert "DEFAULT_ORDER 6" in (tmp_path / "sir.c").read_text()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("exported_before", [False, True])
def test_a_foreign_or_edited_file_stops_it(cli, sir, tmp_path, exported_before):
    if exported_before:
        sir.export(tmp_path, 5)
    (tmp_path / "example.c").write_text("mine")
    before = contents(tmp_path)
    run = cli("export", model_path("sir"), "--order 6 --out", tmp_path)
    assert run.code == 2 and "example.c" in run.err
    assert contents(tmp_path) == before


def test_an_export_keeps_the_permissions_of_what_it_replaces(sir, tmp_path):
    sir.export(tmp_path, 5)
    (tmp_path / "sir.c").chmod(0o600)
    sir.export(tmp_path, 6)
    assert (tmp_path / "sir.c").stat().st_mode & 0o777 == 0o600


def test_a_folder_that_is_a_loop_of_links(sir, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(hamc.InputError, match="symbolic links"):
        sir.export(tmp_path / "loop")


@pytest.mark.parametrize("name", ["m", "c", "dl", "rt", "gcc"])
def test_the_library_does_not_take_a_system_librarys_name(sir, tmp_path, name):
    assert sir.export(tmp_path, name=name) == name
    assert f" {name}_solve(" in (tmp_path / f"{name}.h").read_text()
    assert f"add_library({name}_model {name}.c)" in (tmp_path / "CMakeLists.txt").read_text()
    assert f" -l{name}_model -lm\n" in (tmp_path / f"{name}.pc.in").read_text()


def test_a_failure_half_way_leaves_the_old_export_whole(sir, tmp_path, monkeypatch):
    sir.export(tmp_path, 5)
    before, replace = contents(tmp_path), Path.replace

    def failing(path, target):
        if target.name == "setup.py":
            raise OSError("no space left")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(hamc.InputError, match="no space left"):
        sir.export(tmp_path, 6, python=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("stem", "python", "name"),
    [
        ("2-strain sir", False, "model_2_strain_sir"),
        ('a*"b{{c}}\\', False, "a_b_c"),
        ("modèle β", False, "modele_beta"),
        ("math", False, "math_model"),
        ("queue", False, "queue"),
        ("queue", True, "queue_model"),
    ],
)
def test_any_file_name_gives_a_safe_prefix(write, tmp_path, stem, python, name):
    model = hamc.load(write("y' = 1\ny(0) = 0", f"{stem}.ham"))
    assert model.export(tmp_path / "out", python=python) == name
    assert f"{name}_solve(" in (tmp_path / "out" / f"{name}.h").read_text()


def test_the_code_does_not_grow_with_the_order_and_takes_new_defaults(cli, tmp_path):
    for order in (15, 50):
        cli(
            "export",
            model_path("sir"),
            f"--order {order} --set beta=0.125 --out",
            tmp_path / str(order),
        )
    low, high = ((tmp_path / order / "sir.c").read_text() for order in ("15", "50"))
    assert len(low) == len(high)
    assert "[SIR_PARAM_beta] = 0.125," in low
