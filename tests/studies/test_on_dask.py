from contextlib import closing

import pytest
from helpers import SPEC, ppm, survey, write_spec
from running import chores
from running.schedulers import Deployment


def test_a_study_and_a_spec_give_the_same_bytes_on_dask(tmp_path):
    pytest.importorskip("distributed")
    env = chores.environment(DASK_PPM__CONNECT_TIMEOUT="2m", DASK_PPM__WORKER_TIMEOUT="2m")
    with closing(Deployment(tmp_path)) as deployment:
        deployment.add_worker()
        for study in ("normal", write_spec(tmp_path, SPEC | {"data": "data.csv"}, survey())):
            for name, flags in (("local", ["--jobs", 1]), ("dask", ["--scheduler", deployment.address])):
                done = ppm("simulate", study, "--replicates", 2, "--out", tmp_path / name, *flags, env=env)
                assert done.returncode == 0, done.stderr
            assert len({(tmp_path / name / "simulation.csv").read_bytes() for name in ("local", "dask")}) == 1
