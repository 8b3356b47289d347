"""Cautions that only the pooled results can show."""

from collections.abc import Mapping
from dataclasses import replace

from ppmcli.analysis.findings import Baseline
from ppmcli.engines.base import Lambda, worst
from ppmcli.errors import Note
from ppmcli.survey.completed import Result

BLOWN_UP = 2.0
RUNAWAY_SE, RUNAWAY_FMI = 10.0, 0.8
UNSTABLE_IMPUTATIONS = Note(
    "unstable_imputations",
    "At a lambda above 0 the imputations vary so wildly that the MI rows say next to nothing. They are marked.",
)
UNSTABLE_BACK_TRANSFORM = Note(
    "unstable_back_transform",
    "Transformed back, a few very large imputed values dominate some MI rows on the original scale, "
    "which are marked. Use the rows on the model's scale, or a stronger proxy.",
)


def cautioned(result: Result, status: str) -> Result:
    return replace(result, estimate=replace(result.estimate, status=worst(result.estimate.status, status)))


def mark_unstable(
    pooled: dict[str, list[Result]], baselines: Mapping[str, Baseline], lam: Lambda | None
) -> list[Note]:
    """Caution the rows of `pooled`, whose last scale is the model's, where a few imputations dominate.

    The sign is how much wider the unweighted mean's interval is than that of the complete cases.
    """
    scale = list(pooled)[-1]
    own, cases = pooled[scale][0].estimate, baselines[scale].results[0].estimate
    if lam and own.status == "ok" and own.fmi > RUNAWAY_FMI and own.se > RUNAWAY_SE * cases.se > 0:
        pooled |= {name: [cautioned(row, "weak_proxy") for row in rows] for name, rows in pooled.items()}
        return [UNSTABLE_IMPUTATIONS]
    back, back_cases = pooled["original"][0].estimate, baselines["original"].results[0].estimate
    if back.se * cases.se > BLOWN_UP * own.se * back_cases.se:
        pooled["original"] = [
            cautioned(row, "weak_proxy" if lam else "poor_fit") for row in pooled["original"]
        ]
        return [UNSTABLE_BACK_TRANSFORM]
    return []
