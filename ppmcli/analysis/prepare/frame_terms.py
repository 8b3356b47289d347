"""The terms that say something of nonrespondents: those that they have too."""

import numpy as np

from ppmcli.analysis.prepare.predictors import FEWEST_TO_JUDGE, NEARLY_ALL, Predictors
from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.errors import InputError, Note, counted, short_list

# A term that nonrespondents lack this much more often is largely a record of who responded.
TELLING_GAP = 0.25


def frame_terms(predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]) -> Predictors:
    """Without the respondents' answers, whose missing values would tell response perfectly. None may be left."""
    others, respondents, unknown = scope & ~responded, scope & responded, []
    if not (others.any() and respondents.any()):
        return predictors
    for name, factor in predictors.factors.items():
        missing = np.isnan(factor.values)
        theirs, ours = missing[others].mean(), missing[respondents].mean()
        if others.sum() < FEWEST_TO_JUDGE:
            if theirs == 1 and ours == 0:
                unknown.append(name)
        elif theirs >= NEARLY_ALL and (theirs == 1 or theirs - ours > TELLING_GAP):
            unknown.append(name)
        elif theirs - ours > TELLING_GAP:
            message = (
                f"The predictor '{name}' is missing for {theirs:.0%} of nonrespondents and {ours:.0%} of "
                "respondents. If that is because they didn't respond, it distorts the papers' models and "
                "weighting cells."
            )
            notes.append(Note(Code.PREDICTOR_MOSTLY_UNKNOWN, message))
    if not unknown:
        return predictors
    message = (
        f"These predictors are missing for nearly all nonrespondents: {short_list(unknown)}. "
        "They say nothing of those, so only tilting and weighting use them, for respondents who skipped an item."
    )
    notes.append(Note(Code.PREDICTOR_UNKNOWN, message))
    return predictors.without(unknown)


def require_frame_terms(
    predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]
) -> Predictors:
    """`frame_terms`, for an analysis that needs at least one."""
    known = frame_terms(predictors, scope, responded, notes)
    if not known.terms:
        raise InputError(
            f"The predictors are missing for nearly all nonrespondents: {short_list(list(predictors.factors))}. "
            "Use variables that are known for the whole sample, such as the frame's."
        )
    return known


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
