"""What an analysis can't see of its nonrespondents, and what that does to its results."""

import numpy as np

from ppmcli.analysis.frame_terms import require_frame_terms
from ppmcli.analysis.predictors import FEWEST_TO_JUDGE, Predictors
from ppmcli.analysis.prepared import Prepared
from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.errors import Note, counted

NOTABLE_SHARE = 0.01
ZEROS_OVERSTATE = Note(
    Code.OVERSTATED_TOTALS,
    "Respondents with a zero are left out, for all of the outcome's models, but every nonrespondent is taken to "
    "be positive. So the totals are too high, and are marked poor_fit. Set `zeros: two_part` for totals.",
)


def known_for_nonrespondents(
    predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]
) -> Predictors:
    """Filled in, a term that only respondents have would make the two groups look alike."""
    if np.count_nonzero(scope & ~responded) < FEWEST_TO_JUDGE:
        return predictors
    return require_frame_terms(predictors, scope, responded, notes)


def complete_rows(predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]) -> Mask:
    """The scope under `missing_predictors: drop`."""
    if lost := np.count_nonzero(scope & predictors.incomplete & ~responded):
        message = (
            f"The rows dropped for a missing predictor hold {counted(lost, 'nonrespondent')}, who go unseen."
        )
        notes.append(Note(Code.DROPPED_NONRESPONDENTS, message))
    return scope & ~predictors.incomplete


def overstatement(left_out: int, responded: Mask) -> float:
    """The share of these units that would have been left out, as `left_out` respondents were, had all responded."""
    return (
        left_out / (left_out + int(responded.sum())) * float(np.mean(~responded))
        if left_out and responded.size
        else 0.0
    )


def overstates_totals(data: Prepared, scope: Mask, asked: Mask, notes: list[Note]) -> bool:
    """Whether many unit nonrespondents are imputed to whom the question would not have applied."""
    share = overstatement(int(np.sum(data.unit_respondents & ~asked)), data.unit_respondents[scope])
    if share <= NOTABLE_SHARE:
        return False
    message = (
        "The question doesn't apply to some respondents, but is taken to apply to every unit nonrespondent. About "
        f"{share:.0%} of the units analysed are then too many: totals are too high (and marked poor_fit), and the "
        "response rate too low. If the frame says to whom it applies, select them with `data.where`."
    )
    notes.append(Note(Code.OVERSTATED_TOTALS, message))
    return True
