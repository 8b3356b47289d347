"""response.csv: unit, item and quantity response rates, and the R-indicator."""

from collections.abc import Mapping, Sequence

import numpy as np

from ppmcli.analysis.findings import About, Findings, Row
from ppmcli.analysis.outcomes.resolving import Outcome
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.rates.counts import eligibility_notes, item_rows, unit_rows
from ppmcli.analysis.rates.groups import Groups
from ppmcli.analysis.rates.quantity import quantity_rows
from ppmcli.analysis.rates.representativeness import r_indicator_rows
from ppmcli.analysis.rates.roster import Roster


def response_rates(
    data: Prepared, roster: Roster, outcomes: Sequence[Outcome], means: Mapping[str, Sequence[Row]]
) -> Findings:
    """`means` holds each outcome's estimated means on the original scale."""
    found, groups, rows = Findings(), Groups(data), list[Row]()
    resolved = {outcome.label: outcome for outcome in outcomes}
    unit_respondents = roster.unit.answered if roster.unit else data.scope
    with np.errstate(all="ignore"):  # a ratio of empty sums is an empty cell
        if roster.unit:
            rows += unit_rows(data, groups, roster.unit)
            rows += r_indicator_rows(data, groups, roster.unit)
            found.warn(About(), eligibility_notes(data, groups))
        for item in roster.items:
            rows += item_rows(groups, item, unit_respondents, data.spec.thresholds.item_response)
            if item.label in resolved:
                rows += quantity_rows(data, groups, resolved[item.label], item, means.get(item.label, ()))
            if not roster.unit:
                rows += r_indicator_rows(data, groups, item)
    found.add("response", sorted(rows, key=lambda row: any(row[name] for name in groups.keys[0])))
    return found
