"""The measurement-error results in plain words, for the terminal and the report alike."""

from collections.abc import Sequence

from ppmcli.analysis.findings import Row
from ppmcli.analysis.results import Results
from ppmcli.report.formatting import METHOD_NAMES, fixed, interval, is_blank, percent, precision
from ppmcli.report.selection import headline

MODEL_NAMES = {
    "none": "Respondents",
    "inverse_propensity": "Inverse propensity",
    "mar": "MAR",
    "pmm": "Pattern mixture",
}


def section_rows(results: Results) -> list[Row]:
    """The section's means, with the outcomes in the spec's order."""
    section = results.spec.measurement_error
    order = {name: index for index, name in enumerate(section.measured if section else ())}
    rows = [
        row
        for row in results.rows("estimates")
        if row["outcome"] in order
        and row["model"] in MODEL_NAMES
        and (row["statistic"], row["scale"]) == ("mean", "original")
    ]
    return sorted(rows, key=lambda row: (order[row["outcome"]], list(MODEL_NAMES).index(row["model"])))


def method_name(row: Row) -> str:
    imputes = row["model"] in ("mar", "pmm")
    return MODEL_NAMES[row["model"]] + f" {METHOD_NAMES[row['method']]}" * imputes


def leading_rows(rows: Sequence[Row]) -> dict[str, Row]:
    """Of one outcome in one cell or subgroup, the row to quote for each model that has one."""
    chosen = {model: headline([row for row in rows if row["model"] == model]) for model in MODEL_NAMES}
    return {model: own[0] for model, own in chosen.items() if own}


def assumption(results: Results) -> str:
    section = results.spec.measurement_error
    assert section is not None
    also = " and the covariates" * bool(section.covariates)
    others = "Inverse propensity and MAR take" if "mi" in results.spec.methods else "Inverse propensity takes"
    return (
        f"The pattern mixture takes response to depend on {section.true_value}{also}. {others} it to depend "
        f"on {section.auxiliary}{also}. The data can't tell which is true."
    )


def conclusion(means: Sequence[Row], true_value: str) -> str:
    """`means` are those of one outcome in one whole cell."""
    outcome = means[0]["outcome"]
    model = leading_rows(means)["pmm"]
    if is_blank(model["ci_low"]):
        return f"The model gives no interval for the mean of {outcome}."
    if model["status"] == "weak_proxy":
        return f"The auxiliary is too weak to say how far nonresponse could move the mean of {outcome}."
    cases = [row for row in means if row["method"] == "cc" and row["weighted"] == model["weighted"]]
    number = precision([model, *cases])
    unweighted = any(row["weighted"] for row in means) and not model["weighted"]
    return (
        f"The respondents' {'unweighted ' * unweighted}mean of {outcome} is {number(cases[0]['estimate'])}. "
        f"If response depends on {true_value}, the mean is {number(model['estimate'])} "
        f"({interval(model, number)})."
    )


def evidence(results: Results, cell: tuple[str, ...]) -> str:
    """How many responded in one cell, and how well the auxiliary tracks the true value there."""
    section = results.spec.measurement_error
    assert section is not None
    values = {
        row["name"]: row["value"]
        for row in results.rows("diagnostics")
        if row["model"] == "pmm" and results.cell_of(row) == cell
    }
    complete, size = int(values["complete_rows"]), int(values["n"])
    sentence = f"{complete:,} of {size:,} units ({percent(complete / max(size, 1))}) reported every outcome."
    if "rho" not in values:
        return sentence
    given = ", given the covariates" * bool(section.covariates)
    return (
        f"{sentence} Among them, {section.auxiliary} has a correlation of {fixed(values['rho'])} "
        f"with {section.true_value}{given}."
    )
