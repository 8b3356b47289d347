"""What an analysis can't see of its nonrespondents, and what that does to its results."""

import numpy as np

from ppmcli.analysis.frame_terms import require_frame_terms
from ppmcli.analysis.predictors import FEWEST_TO_JUDGE, Predictors
from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.errors import Note, counted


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
