"""Estimates against the figure that the spec gives as their benchmark."""

import math
from collections.abc import Iterator, Sequence

from ppmcli.analysis.comparison.differences import p_value
from ppmcli.analysis.findings import Row
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.rates.roster import FEWEST_UNITS, Item


def benchmark_rows(data: Prepared, item: Item, benchmark: float, means: Sequence[Row]) -> Iterator[Row]:
    """A row for each whole-cell mean, weighted where it comes both ways. The benchmark is taken as exact."""
    by = list(data.cells[0].key)
    counts = {
        tuple(cell.key.values()): (int(item.asked[cell.rows].sum()), int(item.answered[cell.rows].sum()))
        for cell in data.cells
    }
    chosen: dict[tuple[object, ...], Row] = {}
    for row in means:
        key = tuple(row[name] for name in (*by, "model", "method", "lambda"))
        if not row["domain"] and (row["weighted"] or key not in chosen):
            chosen[key] = row
    for row in chosen.values():
        n, respondents = counts[tuple(row[name] for name in by)]
        kept = {
            name: row[name] for name in ("outcome", *by, "model", "method", "lambda", "weighted", "status")
        }
        kept |= {"stage": "benchmark", "predictor": "", "level": "", "n": n, "respondents": respondents}
        numbers = _against(row, benchmark) if respondents >= FEWEST_UNITS else {"status": "too_few_units"}
        yield kept | {"reference": benchmark} | numbers


def _against(row: Row, benchmark: float) -> Row:
    difference, se, df = row["estimate"] - benchmark, row["se"], row["df"]
    tested = row["method"] != "bayes" and se > 0
    return {
        "estimate": row["estimate"],
        "difference": difference,
        "relative_bias": difference / abs(benchmark) if benchmark else math.nan,
        "se": se,
        "ci_low": row["ci_low"] - benchmark,
        "ci_high": row["ci_high"] - benchmark,
        "df": df,
        "p_value": float(p_value(difference / se, df if df > 0 else math.inf)) if tested else math.nan,
    }
