"""All that a released version offers is still there. Its lists in VERSION.json never change: names are only added.

folder_VERSION holds specs, their synthetic data, and the results that the version wrote for them.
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
VERSIONS = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("*.json"))}
# A version, one of its specs, and the folder that the spec writes.
RUNS = [
    ("1.0.0", "spec.yaml", "results"),
    ("1.1.0", "spec.yaml", "results"),
    ("1.1.0", "population.yaml", "selection"),
]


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
@pytest.mark.parametrize("version", VERSIONS)
def test_every_released_name_is_still_there(version, kind, present):
    assert VERSIONS[version][kind]
    assert set(VERSIONS[version][kind]) - set(present()) == set()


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
    for released in VERSIONS.values():
        assert found | {"failure": ppmcli.PpmError.exit_code} == released["exit_codes"]


@pytest.fixture(scope="module", params=RUNS, ids="-".join)
def folders(request, tmp_path_factory):
    """A released folder, and its copy with a file of the user's in it after a new run of its spec."""
    version, spec, folder = request.param
    home = shutil.copytree(HERE / f"folder_{version}", tmp_path_factory.mktemp("released") / "home")
    (home / folder / "notes.txt").write_text("mine")
    done = ppm("analyze", spec, cwd=home)
    assert done.returncode == 0, done.stderr
    return HERE / f"folder_{version}" / folder, home / folder


def test_a_new_run_replaces_a_released_folder_and_keeps_the_users_file(folders):
    _, rerun = folders
    record = json.loads((rerun / "run.json").read_text(encoding="utf-8"))
    files = {path.relative_to(rerun).as_posix(): path for path in rerun.rglob("*") if path.is_file()}
    assert files.pop("notes.txt").read_text() == "mine"
    assert files.pop("run.json")
    assert {name: path.stat().st_size for name, path in files.items()} == record["files"]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_folders_files_go_when_a_new_run_has_no_use_for_them(tmp_path, version):
    home = shutil.copytree(HERE / f"folder_{version}", tmp_path / "home")
    write_spec(
        home, {"data": "data.csv", "predictors": ["x"], "outcomes": ["y"], "output": {"report": False}}
    )
    assert ppm("analyze", "spec.yaml", cwd=home).returncode == 0
    left = {path.name for path in (home / "results").iterdir()}
    assert "estimates.csv" in left
    assert not left & {"weights.csv", "weighting.csv", "imputed"}


def test_the_run_record_keeps_its_keys(folders):
    old, new = (json.loads((folder / "run.json").read_text(encoding="utf-8")) for folder in folders)
    assert set(old) <= set(new)
    assert set(old["spec"]) <= set(new["spec"])
    assert new["format_version"] == old["format_version"]


def test_every_table_starts_with_its_released_columns(folders):
    released, rerun = folders
    tables = list(released.rglob("*.csv"))
    assert len(tables) >= 7
    for table in tables:
        columns = list(pd.read_csv(table).columns)
        assert list(pd.read_csv(rerun / table.relative_to(released)).columns[: len(columns)]) == columns


def test_a_released_spec_keeps_its_rows_and_their_numbers(folders):
    old, new = (pd.read_csv(folder / "estimates.csv") for folder in folders)
    names = list(old.columns[: old.columns.get_loc("estimate")])
    names += [name for name in ("probability", "denominator", "versus", "headline") if name in old]
    kept = old.merge(new, on=names, suffixes=("", "_now"), validate="one_to_one")
    assert len(kept) == len(old) == new.method.isin(old.method).sum()
    # Tilting's numbers were corrected. MI and Bayes rest on random numbers, which a later NumPy may draw differently.
    exact = kept[kept.method.isin(["cc", "ml", "weighting"])]
    for name in ("estimate", "se"):
        assert list(exact[f"{name}_now"]) == pytest.approx(list(exact[name]), nan_ok=True)


def test_the_simulation_table_starts_with_its_released_columns(tmp_path):
    assert ppm("simulate", "normal", "--replicates", 2, "--out", tmp_path / "out").returncode == 0
    header = (tmp_path / "out" / "simulation.csv").read_text(encoding="utf-8").partition("\n")[0]
    for released in VERSIONS.values():
        assert (header + ",").startswith(released["simulation_header"] + ",")
