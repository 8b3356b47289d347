"""The categories that are known only from the answers of a few."""

import numpy as np

from ppmcli.analysis.prepare.entries import entry_for
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.arrays import Ints
from ppmcli.data.codes import matches
from ppmcli.spec.disclosure import FEWEST_UNITS
from ppmcli.spec.outcomes import event_codes

# These are a questionnaire's, however few gave them.
USUAL = {*"0123456789", "yes", "no", "true", "false", "y", "n"}


def rare_labels(data: Prepared, contributors: Ints | None) -> frozenset[tuple[str, str]]:
    """Each column and code of a share, where neither the spec nor a value label names the code."""
    assert data.spec.disclosure is not None
    fewest, rare = max(FEWEST_UNITS, data.spec.disclosure.min_respondents), set()
    for variable in (variable for variable in data.variables if isinstance(variable.event, str)):
        column, entry, code = (
            data.columns[variable.column],
            entry_for(data, variable.question),
            str(variable.event),
        )
        rows = np.flatnonzero(variable.y == 1)
        if len(rows if contributors is None else np.unique(contributors[rows])) >= fewest:
            continue
        listed = [*(entry.order or ()), *event_codes(entry.event or [])]
        is_listed = code in listed or (bool(listed) and matches(column, listed)[rows].any())
        if not (is_listed or code in column.value_labels or code.casefold() in USUAL):
            rare.add((variable.column, code))
    return frozenset(rare)
