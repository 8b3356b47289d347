"""A column that several sections estimate is read alike in all of them."""

from ppmcli.analysis.prepared import Prepared
from ppmcli.spec.outcomes import OutcomeSpec


def listed_entry(data: Prepared, name: str) -> OutcomeSpec | None:
    """The entry of the top-level `outcomes` whose rows go by this name."""
    listed = zip(data.spec.outcome_labels, data.spec.outcomes, strict=True)
    return next((own for label, own in listed if label.casefold() == name.casefold()), None)
