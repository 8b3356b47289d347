"""What an analysis can't see of its nonrespondents, and what that does to its results."""

import numpy as np

from ppmcli.analysis.predictors import Predictors
from ppmcli.analysis.prepared import Prepared
from ppmcli.arrays import Mask
from ppmcli.errors import InputError, Note, counted, short_list

NOTABLE_SHARE = 0.01
NEARLY_ALL = 0.9
FEWEST_TO_JUDGE = 5
ZEROS_OVERSTATE = Note(
    "overstated_totals",
    "Respondents with a zero are left out, for all of the outcome's models, but every nonrespondent is taken to "
    "be positive. So the totals are too high, and are marked poor_fit. Set `zeros: two_part` for totals.",
)


def known_for_nonrespondents(
    predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]
) -> Predictors:
    """Without the terms that only respondents have. Filled in, they would make the two groups look alike."""
    others, unknown = scope & ~responded, []
    if others.sum() < FEWEST_TO_JUDGE or not np.any(scope & responded):
        return predictors
    for name, factor in predictors.factors.items():
        missing = np.isnan(factor.values)
        theirs, ours = missing[others].mean(), missing[scope & responded].mean()
        if theirs >= NEARLY_ALL and ours < 0.5:
            unknown.append(name)
        elif theirs - ours > 0.5:
            message = (
                f"The predictor '{name}' is missing for {theirs:.0%} of nonrespondents and {ours:.0%} of "
                "respondents, so rho overstates what is known of nonrespondents, and d understates how they differ."
            )
            notes.append(Note("predictor_mostly_unknown", message))
    if not unknown:
        return predictors
    terms = tuple(term for term in predictors.terms if not set(term).intersection(unknown))
    problem = f"These predictors are missing for nearly all nonrespondents: {short_list(unknown)}."
    if not terms:
        raise InputError(f"{problem} Use variables that are known for the whole sample, such as the frame's.")
    notes.append(Note("predictor_unknown", f"{problem} They are left out of the proxy."))
    return Predictors({name: predictors.factors[name] for term in terms for name in term}, terms)


def complete_rows(predictors: Predictors, scope: Mask, responded: Mask, notes: list[Note]) -> Mask:
    """The scope under `missing_predictors: drop`."""
    if lost := np.count_nonzero(scope & predictors.incomplete & ~responded):
        message = (
            f"The rows dropped for a missing predictor hold {counted(lost, 'nonrespondent')}, who go unseen."
        )
        notes.append(Note("dropped_nonrespondents", message))
    return scope & ~predictors.incomplete


def overstatement(left_out: int, responded: Mask) -> float:
    """The share of these units that would have been left out, as `left_out` respondents were, had all responded."""
    return (
        left_out / (left_out + int(responded.sum())) * float(np.mean(~responded))
        if left_out and responded.size
        else 0.0
    )


def overstates_totals(data: Prepared, scope: Mask, name: str, notes: list[Note]) -> bool:
    """Whether many unit nonrespondents are imputed to whom the question would not have applied."""
    share = overstatement(int(np.sum(data.scope & ~data.asked(name))), data.unit_respondents[scope])
    if share <= NOTABLE_SHARE:
        return False
    message = (
        "The question doesn't apply to some respondents, but is taken to apply to every unit nonrespondent. About "
        f"{share:.0%} of the units analysed are then too many: totals are too high (and marked poor_fit), and the "
        "response rate too low. If the frame says to whom it applies, select them with `data.where`."
    )
    notes.append(Note("overstated_totals", message))
    return True
