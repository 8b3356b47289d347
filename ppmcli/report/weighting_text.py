"""What the weighting cells found, in sentences."""

from collections.abc import Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted
from ppmcli.report.formatting import fixed, is_blank, percent, precision
from ppmcli.report.selection import cell_name, whole_means

PREFERENCE = ("joint", "joint_predictive_mean", "propensity", "predictive_mean", "canonical")
LIMITS = "Weighting removes only the bias that the predictors explain."
KISH_LEGEND = "Deff is Kish's design effect: the factor by which unequal weights alone raise a variance."


def leading_scheme(results: Results) -> str:
    """Of the schemes that ran, the one to quote."""
    return min((row["scheme"] for row in results.rows("weighting")), key=PREFERENCE.index)


def adjusted_means(results: Results) -> list[Row]:
    """The leading scheme's means of whole cells: those that weighting moved by most standard errors first."""
    scheme = leading_scheme(results)
    rows = [
        row for row in results.rows("estimates") if (row["method"], row["model"]) == ("weighting", scheme)
    ]
    return sorted(whole_means(rows), key=lambda row: -standard_errors_moved(row))


def standard_errors_moved(row: Row) -> float:
    return abs(row["bias"]) / row["se"] if row["se"] > 0 and not is_blank(row["bias"]) else 0.0


def response_sentence(results: Results) -> str:
    cells = {results.cell_of(row): row for row in results.rows("weighting")}.values()
    size, respondents = sum(row["n"] for row in cells), sum(row["respondents"] for row in cells)
    who = "responded" if results.spec.response else "answered all the outcomes"
    return f"{respondents:,} of {counted(size, 'eligible unit')} {who} ({percent(respondents / size)})."


def shift_sentence(results: Results, means: Sequence[Row]) -> str:
    """The conclusion, from `adjusted_means`."""
    made = [row for row in means if not is_blank(row["estimate"])]
    if not made:
        return "No adjusted mean could be estimated."
    top, number = made[0], precision(made[:1])
    if all(row["respondents"] == row["n"] for row in results.rows("weighting")):
        return "There is no unit nonresponse, so the weights are unchanged."
    moved = sum(standard_errors_moved(row) > 1 for row in made)
    where = f" in {cell_name(results, top)}" if results.spec.by else ""
    size = f" ({fixed(standard_errors_moved(top), 1)} standard errors)" if top["se"] > 0 else ""
    change = f"{top['outcome']}{where} from {number(top['estimate'] + top['bias'])} to {number(top['estimate'])}{size}"
    if len(made) == 1:
        return f"The {top['model']} weights move the mean of {change}."
    return (
        f"The {top['model']} weights move {f'{moved:,}' if moved else 'none'} of {len(made):,} means by more than "
        f"a standard error. The largest shift takes {change}."
    )


def replication_sentence(results: Results) -> str:
    row = next((row for row in results.rows("weighting") if row.get("replicates")), None)
    if row is None:
        return ""
    replicates = counted(row["replicates"], f"{row['replication'].replace('_', ' ')} replicate")
    return f"Standard errors come from {replicates}, with the factors redone in each."


def files_sentence(results: Results) -> str:
    sets = {(row["scheme"], row["outcome"]) for row in results.rows("weighting")}
    several = f", {len(sets):,} sets of them: keep the rows of one scheme" * (len(sets) > 1)
    per_outcome = " and outcome" * (len(sets) > 1 and any(outcome for _, outcome in sets))
    return (
        f"weighting_cells.csv lists the cells and merges. weights.csv has the weights{several}{per_outcome}."
    )
