"""Runs the replicates of a study, keeping each as it finishes so that an interrupted run resumes."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Lambda, Streams
from ppmcli.errors import CannotEstimate, SystemFailure
from ppmcli.running.executor import Workers, run_tasks
from ppmcli.studies.base import Case, Trial

ROUGH_SECONDS = 0.05  # a replicate


class Score(NamedTuple):
    """What is kept of a trial."""

    outcome: str
    model: str
    method: str
    lam: Lambda | None
    assumptions_hold: bool
    status: Status
    truth: float
    error: float
    covers: bool
    width: float
    fmi: float


Scores = dict[tuple[int, int], list[Score]]  # by the case's position and the replicate's


class Checkpoint:
    """A line for each finished replicate. A line that a kill cut short is ignored."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> Scores:
        done: Scores = {}
        with suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with suppress(ValueError, TypeError):
                    case, replicate, scores = json.loads(line)
                    done[case, replicate] = [Score(*score) for score in scores]
        return done

    def add(self, key: tuple[int, int], scores: list[Score]) -> None:
        try:
            with open(self._path, "ab", opener=partial(os.open, mode=0o600)) as file:
                file.write(b"\n" + json.dumps([*key, scores]).encode())
        except OSError as error:
            raise SystemFailure(
                f"Could not save progress in {self._path.parent}: {error.strerror}."
            ) from error


def run_cases(
    cases: Sequence[Case], wanted: Sequence[tuple[int, int]], streams: Streams, workers: Workers
) -> Iterator[tuple[tuple[int, int], list[Score]]]:
    """The scores of the wanted replicates. Each has its own streams, so none depends on which others run."""
    tasks = (
        partial(
            _replicate,
            cases[case].run,
            streams.child(cases[case].outcome.casefold(), cases[case].scenario, index),
        )
        for case, index in wanted
    )
    return zip(wanted, run_tasks(tasks, len(wanted), ROUGH_SECONDS * len(wanted), workers), strict=True)


def _replicate(run: Callable[[Streams], list[Trial]], streams: Streams) -> list[Score]:
    """A replicate that fails as a whole has no scores, and counts as a failure of every method."""
    try:
        return list(map(_score, run(streams)))
    except (CannotEstimate, np.linalg.LinAlgError):
        return []


def _score(trial: Trial) -> Score:
    result, truth = trial.result, float(trial.truth)
    return Score(
        trial.outcome,
        trial.model,
        result.method,
        result.lam,
        bool(trial.assumptions_hold),
        result.status,
        truth,
        float(result.estimate - truth),
        bool(result.ci_low <= truth <= result.ci_high),
        float(result.ci_high - result.ci_low),
        float(result.fmi),
    )
