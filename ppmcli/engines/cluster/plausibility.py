"""Signs in the posterior that a model's imputations can't be believed, though its chains agree."""

from collections.abc import Mapping

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status
from ppmcli.errors import Note

EXTREME_SHARE = 0.75
# Respondents show a limit by piling up on it, or by coming within this many SDs of 0 and stopping there.
PILED_SHARE, FEWEST_PILED = 0.05, 3
NEAR_ZERO = 0.15
# The posterior SD of the nonrespondents' mean, in SDs of the respondents' values.
RUNAWAY_SDS = 2.0

OUT_OF_RANGE = Note(
    Code.OUT_OF_RANGE,
    "The respondents' values stop at a limit, such as 0, and this model puts the nonrespondents' mean beyond it. "
    "Don't quote it. Try a transform, or another model.",
)
UNSTABLE = Note(
    Code.UNSTABLE_IMPUTATIONS,
    "The data says next to nothing about the nonrespondents' mean under this model, so its rows are marked. "
    "It needs more clusters with both respondents and nonrespondents.",
)


def doubts(y: Floats, imputed_mean: Floats) -> list[tuple[Status, Note]]:
    """Each status with its note. `y` holds the respondents' values, and `imputed_mean` posterior draws.

    A mean beyond every respondent's value is no sign alone: selection on the answer can bring that about.
    """
    centre = float(np.median(imputed_mean))
    found = []
    if centre < _floor(y) or -centre < _floor(-y):
        found.append((Status.POOR_FIT, OUT_OF_RANGE))
    if imputed_mean.std() > RUNAWAY_SDS * y.std():
        found.append((Status.WEAK_PROXY, UNSTABLE))
    return found


def _floor(y: Floats) -> float:
    least = float(y.min())
    if np.count_nonzero(y == least) >= max(FEWEST_PILED, PILED_SHARE * len(y)):
        return least
    return 0.0 if 0 <= least < NEAR_ZERO * y.std() else -np.inf


def extreme_link_notes(draws: Mapping[str, Floats]) -> tuple[Note, ...]:
    """For a model with an outcome link."""
    explained = draws["delta"] ** 2
    share = np.median(explained / (explained + draws["sigma2"]))
    if share < EXTREME_SHARE:
        return ()
    message = (
        f"The model ties {share:.0%} of the outcome's variance within clusters to response. "
        "A skewed outcome or a curved mean has the same effect, so try a transform or other terms first."
    )
    return (Note(Code.EXTREME_LINK, message),)
