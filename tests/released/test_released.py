"""All that version 1.0.0 offers is still there. Its lists in 1.0.0.json never change: names are only added to ppm.

folder_1.0.0 holds a spec, its synthetic data, and the results that version wrote for them.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import SPEC, ppm, survey, write_spec
from released.surface import command_surface, python_surface, spec_surface

import ppmcli
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "1.0.0.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("kind", "present"),
    [
        ("spec", spec_surface),
        ("commands", command_surface),
        ("python", python_surface),
        ("statuses", lambda: list(Status)),
        ("warning_codes", lambda: [*Code, *Status]),
    ],
)
def test_every_released_name_is_still_there(kind, present):
    assert RELEASED[kind]
    assert set(RELEASED[kind]) - set(present()) == set()


def test_the_exit_codes_keep_their_meaning(tmp_path):
    spec, data = SPEC | {"data": "data.csv", "output": {"report": False}}, survey()
    data["kind"] = ["lone"] + ["common"] * (len(data) - 1)
    runs = {
        "done": {},
        "wrong_input": {"outcomes": ["absent"]},
        "not_estimated": {"by": ["kind"]},
        "fail_on": {"by": ["kind"], "fail_on": {"fmi": 0}},
    }
    found = {
        name: ppm("analyze", write_spec(tmp_path, spec | keys, data), cwd=tmp_path).returncode
        for name, keys in runs.items()
    }
    assert found | {"failure": ppmcli.PpmError.exit_code} == RELEASED["exit_codes"]


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The released folder with a file of the user's in it, after a new run of its spec."""
    home = shutil.copytree(HERE / "folder_1.0.0", tmp_path_factory.mktemp("released") / "home")
    (home / "results" / "notes.txt").write_text("mine")
    done = ppm("analyze", "spec.yaml", cwd=home)
    assert done.returncode == 0, done.stderr
    return home / "results"


def test_a_new_run_replaces_a_released_folder_and_keeps_the_users_file(rerun):
    record = json.loads((rerun / "run.json").read_text(encoding="utf-8"))
    files = {path.relative_to(rerun).as_posix(): path for path in rerun.rglob("*") if path.is_file()}
    assert files.pop("notes.txt").read_text() == "mine"
    assert files.pop("run.json")
    assert {name: path.stat().st_size for name, path in files.items()} == record["files"]


def test_a_released_folders_files_go_when_a_new_run_has_no_use_for_them(tmp_path):
    home = shutil.copytree(HERE / "folder_1.0.0", tmp_path / "home")
    write_spec(
        home, {"data": "data.csv", "predictors": ["x"], "outcomes": ["y"], "output": {"report": False}}
    )
    assert ppm("analyze", "spec.yaml", cwd=home).returncode == 0
    left = {path.name for path in (home / "results").iterdir()}
    assert "estimates.csv" in left
    assert not left & {"weights.csv", "weighting.csv", "imputed"}


def test_the_run_record_keeps_its_keys(rerun):
    old, new = (
        json.loads((folder / "run.json").read_text(encoding="utf-8"))
        for folder in (HERE / "folder_1.0.0" / "results", rerun)
    )
    assert set(old) <= set(new)
    assert set(old["spec"]) <= set(new["spec"])
    assert new["format_version"] == old["format_version"]


@pytest.mark.parametrize("name", RELEASED["headers"])
def test_a_table_starts_with_its_released_columns(rerun, name):
    released = RELEASED["headers"][name].split(",")
    assert list(pd.read_csv(rerun / name).columns[: len(released)]) == released


def test_a_released_spec_keeps_its_rows_and_their_numbers(rerun):
    old, new = (
        pd.read_csv(folder / "estimates.csv") for folder in (HERE / "folder_1.0.0" / "results", rerun)
    )
    new = new[new.method != "tilting"].reset_index(drop=True)
    names = list(old.columns[: old.columns.get_loc("estimate")])
    pd.testing.assert_frame_equal(new[names], old[names])
    # Other rows rest on random numbers, which a later NumPy may draw differently.
    exact = old.method.isin(["cc", "ml", "weighting"])
    pd.testing.assert_frame_equal(new.loc[exact, ["estimate", "se"]], old.loc[exact, ["estimate", "se"]])


def test_the_simulation_table_starts_with_its_released_columns(tmp_path):
    assert ppm("simulate", "normal", "--replicates", 2, "--out", tmp_path / "out").returncode == 0
    header = (tmp_path / "out" / "simulation.csv").read_text(encoding="utf-8").partition("\n")[0]
    assert (header + ",").startswith(RELEASED["simulation_header"] + ",")
