"""The tables that describe nonresponse on every run, whatever is estimated."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ppmcli.analysis.comparison.before import unadjusted_rows
from ppmcli.analysis.comparison.benchmarks import benchmark_rows
from ppmcli.analysis.findings import Findings, Row
from ppmcli.analysis.outcomes.resolving import Outcome
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.rates import response_rates
from ppmcli.analysis.rates.roster import make_roster

if TYPE_CHECKING:
    from ppmcli.analysis.weighting.resolving import Weighting


def describe_nonresponse(
    data: Prepared, found: Findings, outcomes: Sequence[Outcome] = (), weighting: "Weighting | None" = None
) -> None:
    """Add response rates and comparisons to what the tasks found, which has the rows after weighting."""
    roster = make_roster(data, outcomes, weighting)
    means: dict[str, list[Row]] = {}
    for row in found.tables.get("estimates", ()):
        if (row["statistic"], row["scale"]) == ("mean", "original"):
            means.setdefault(row["outcome"], []).append(row)
    found.merge(response_rates(data, roster, outcomes, means))

    adjusted = found.tables.pop("comparison", [])
    with np.errstate(all="ignore"):  # a mean of no units gets a status instead
        found.add("comparison", unadjusted_rows(data, [*filter(None, [roster.unit]), *roster.items]))
    found.add("comparison", adjusted)
    for outcome, item in zip(outcomes, roster.items, strict=False):
        if (benchmark := outcome.spec.benchmark) is not None:
            found.add("comparison", benchmark_rows(data, item, benchmark, means.get(item.label, ())))
