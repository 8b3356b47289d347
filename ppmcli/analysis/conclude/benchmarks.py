"""Estimates against the figure that the spec gives as their benchmark."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ppmcli.analysis.comparison.differences import p_value
from ppmcli.analysis.prepare.items import Item
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.tables import ComparisonRow, EstimateRow


def benchmark_rows(
    data: Prepared, item: Item, benchmark: float, means: Sequence[EstimateRow]
) -> Iterator[ComparisonRow]:
    """A row for each whole-cell mean, weighted where it comes both ways. The benchmark is taken as exact."""
    counts = {
        cell.by: (int(item.asked[cell.rows].sum()), int(item.answered[cell.rows].sum()))
        for cell in data.cells
    }
    chosen: dict[object, EstimateRow] = {}
    for row in means:
        key = row.by, row.model, row.method, row.lam
        if not row.domain and (row.weighted or key not in chosen):
            chosen[key] = row
    for row in chosen.values():
        n, respondents = counts[row.by]
        whose = ComparisonRow(
            outcome=row.outcome,
            by=row.by,
            stage="benchmark",
            model=row.model,
            method=row.method,
            lam=row.lam,
            weighted=row.weighted,
            n=n,
            respondents=respondents,
            reference=benchmark,
            fewest=respondents,
        )
        yield _against(whose, row, benchmark)


def _against(whose: ComparisonRow, row: EstimateRow, benchmark: float) -> ComparisonRow:
    difference, se, df = row.estimate - benchmark, row.se, row.df
    tested = row.method != "bayes" and se > 0
    return replace(
        whose,
        estimate=row.estimate,
        difference=difference,
        relative_bias=difference / abs(benchmark) if benchmark else math.nan,
        se=se,
        ci_low=row.ci_low - benchmark,
        ci_high=row.ci_high - benchmark,
        df=df,
        p_value=float(p_value(difference / se, df if df > 0 else math.inf)) if tested else math.nan,
        status=row.status,
    )
