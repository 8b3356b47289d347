"""The gamma model's results in words: how well it fits, and how it compares with the normal model."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.errors import counted
from ppmcli.report.formatting import fixed, is_blank, span
from ppmcli.report.selection import grouped, headline, whole_means

LAMBDAS = (0.0, math.inf)
# A smaller difference in AIC favours neither model.
CLEAR_AIC = 2.0


@dataclass(frozen=True)
class GammaCell:
    """One outcome in one cell, under the gamma model and the normal one if it was run too."""

    key: tuple[str, ...]
    nonresponse: float | None
    checks: Mapping[str, float]  # the gamma model's diagnostics; none where it could not be fitted
    means: Mapping[tuple[str, float], Row]  # of the method to quote, by model and lambda
    poor_fit: bool
    plain_fmi: float  # the gamma model's largest without the design, or 0 if it has none

    @property
    def better(self) -> str:
        """'gamma', 'normal' or 'neither'. Empty where there is no fit."""
        if "aic_gamma" not in self.checks:
            return ""
        lead = self.checks["aic_normal"] - self.checks["aic_gamma"]
        return "neither" if abs(lead) < CLEAR_AIC else "gamma" if lead > 0 else "normal"

    @property
    def largest_fmi(self) -> float:
        """The gamma model's, or 0 if it has none."""
        rows = (row for (model, _), row in self.means.items() if model == "gamma")
        return max((_or_zero(row["fmi"]) for row in rows), default=0.0)


def _or_zero(value: float | None) -> float:
    return 0.0 if value is None or is_blank(value) else value


def gamma_cells(results: Results, outcome: str) -> list[GammaCell]:
    def own(table: str, *models: str) -> dict[tuple[str, ...], list[Row]]:
        rows = (row for row in results.rows(table) if row["outcome"] == outcome and row["model"] in models)
        return grouped(rows, results.cell_of)

    estimates, diagnostics, cells = own("estimates", "gamma", "normal"), own("diagnostics", "gamma"), []
    for key, (summary, *_) in own("taxonomy", "gamma").items():
        by_model = grouped(whole_means(estimates[key]), lambda row: row["model"])
        # The normal model has weighted ML and the gamma has not, so the gamma's rows say what to compare.
        kinds = {(row["method"], row["weighted"]) for row in headline(by_model["gamma"])}
        means = {
            (model, row["lambda"]): row
            for model, rows in sorted(by_model.items())
            for row in headline([row for row in rows if (row["method"], row["weighted"]) in kinds])
            if row["lambda"] in LAMBDAS
        }
        rate = summary["response_rate"]
        checks = {row["name"]: row["value"] for row in diagnostics.get(key, [])}
        poor_fit = any(row["status"] == "poor_fit" for row in by_model["gamma"])
        plain = headline([row for row in by_model["gamma"] if not row["weighted"]])
        plain_fmi = max((_or_zero(row["fmi"]) for row in plain), default=0.0)
        cells.append(GammaCell(key, None if is_blank(rate) else 1 - rate, checks, means, poor_fit, plain_fmi))
    return cells


def fit_sentence(cells: Sequence[GammaCell]) -> str:
    """The conclusion: which distribution fits the respondents better, and whether gamma fits at all."""
    fitted = [cell for cell in cells if cell.better]
    if not fitted:
        return ""
    if len(cells) == 1:
        return _one_fit(cells[0])
    wins = Counter(cell.better for cell in fitted)
    text = f"By AIC, the gamma model fits better than the normal in {wins['gamma']:,} of {counted(len(fitted), 'cell')}"
    text += f", and worse in {wins['normal']:,}." if wins["normal"] else "."
    if poor := sum(cell.poor_fit for cell in fitted):
        text += f" It fits poorly in {counted(poor, 'cell')}: there, prefer its MI rows to ML and Bayes."
    if failed := len(cells) - len(fitted):
        text += f" It could not be fitted in {counted(failed, 'other cell')}."
    return text


def _one_fit(cell: GammaCell) -> str:
    gap = fixed(abs(cell.checks["aic_normal"] - cell.checks["aic_gamma"]), 0)
    text = {
        "gamma": f"The gamma model fits better than the normal: its AIC is lower by {gap}.",
        "normal": f"The normal model fits better than the gamma: its AIC is lower by {gap}.",
        "neither": "The gamma and normal models fit about equally well, by AIC.",
    }[cell.better]
    return text + " The gamma fit is poor, so prefer its MI rows to ML and Bayes." * cell.poor_fit


def comparison_sentence(cells: Sequence[GammaCell]) -> str:
    """What the choice of model changes. Empty unless both were run."""
    pairs = [
        (cell.means["gamma", lam], cell.means["normal", lam])
        for cell in cells
        for lam in LAMBDAS
        if all(_or_zero(cell.means.get((model, lam), {}).get("se")) > 0 for model in ("gamma", "normal"))
    ]
    pairs = [(gamma, normal) for gamma, normal in pairs if gamma["scale"] == normal["scale"]]
    if not pairs:
        return ""
    gaps = [abs(normal["estimate"] - gamma["estimate"]) / gamma["se"] for gamma, normal in pairs]
    ratios = [normal["se"] / gamma["se"] for gamma, normal in pairs]
    return (
        f"The two models' means differ by a median of {median(gaps):.1f} standard errors, and at most "
        f"{max(gaps):.1f}. The normal model's standard errors are {span(min(ratios), max(ratios), fixed)} "
        "times the gamma's."
    )


def fmi_sentence(cells: Sequence[GammaCell]) -> str:
    """The FMI against the nonresponse rate, which is what a useless proxy gives in a simple sample."""
    judged = [cell.plain_fmi < cell.nonresponse for cell in cells if cell.nonresponse and cell.plain_fmi]
    if not judged:
        return ""
    text = (
        "gamma model's FMI stays below the nonresponse rate, the mark of a useful proxy, in "
        f"{sum(judged):,} of {counted(len(judged), 'cell')}."
    )
    if any(row["weighted"] for row in cells[0].means.values()):
        return f"Without the design, the {text} Strata and certainty units can raise the weighted FMI above that."
    return f"The {text}"
