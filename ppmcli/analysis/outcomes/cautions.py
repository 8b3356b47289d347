"""Cautions that only the pooled results can show."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ppmcli.analysis.findings import Baseline
from ppmcli.engines.base import worst
from ppmcli.errors import Note
from ppmcli.survey.completed import Result

BLOWN_UP = 2.0
UNSTABLE_BACK_TRANSFORM = Note(
    "unstable_back_transform",
    "Transformed back, a few very large imputed values dominate some MI rows on the original scale, "
    "which are marked. Use the rows on the model's scale, or a stronger proxy.",
)


def cautioned(result: Result, status: str) -> Result:
    return replace(result, estimate=replace(result.estimate, status=worst(result.estimate.status, status)))


def blows_up(pooled: Mapping[str, Sequence[Result]], baselines: Mapping[str, Baseline]) -> bool:
    """Whether imputation widens the cell's interval far more on the original scale than on the model's."""
    (original, cases), (own, own_cases) = (
        (pooled[scale][0].estimate.se, baselines[scale].results[0].estimate.se) for scale in pooled
    )
    return original * own_cases > BLOWN_UP * own * cases
