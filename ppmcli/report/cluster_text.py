"""The cluster models' results in words: a sensitivity analysis over three accounts of nonresponse."""

from collections.abc import Collection, Iterable, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.report.formatting import is_blank, precision, span
from ppmcli.report.selection import grouped, headline, whole_means

AT_RANDOM, BY_CLUSTER, BY_ANSWER = "the predictors", "the cluster", "the answer"
# What each model lets response depend on.
ASSUMPTIONS = {
    "reg": AT_RANDOM,
    "re": AT_RANDOM,
    "pspre": AT_RANDOM,
    "pcni": BY_CLUSTER,
    "pspcni": BY_CLUSTER,
    "poni": BY_ANSWER,
    "psponi": BY_ANSWER,
}
_CLAUSES = {
    AT_RANDOM: "if it is missing at random",
    BY_CLUSTER: "if response depends on the cluster",
    BY_ANSWER: "if response depends on the answer",
}


def quoted_rows(estimates: Iterable[Row]) -> list[Row]:
    """Of one outcome in one cell, the mean to quote from each cluster model, by assumption."""
    by_model = grouped(whole_means(estimates), lambda row: row["model"])
    return [row for model in ASSUMPTIONS for row in headline(by_model.get(model, []))]


def compared(rows: Sequence[Row]) -> list[Row]:
    """The estimates that were made, without `reg` where a model with cluster effects stands for its assumption."""
    made = [row for row in rows if not is_blank(row["estimate"])]
    better = any(row["model"] in ("re", "pspre") for row in made)
    return [row for row in made if not (better and row["model"] == "reg")]


def sensitivity_sentence(rows: Sequence[Row]) -> str:
    """The conclusion from one cell's `quoted_rows`."""
    made = compared(rows)
    if not made:
        return "No cluster model could be fitted."
    number, clauses = precision(made), []
    for assumption, own in grouped(made, lambda row: ASSUMPTIONS[row["model"]]).items():
        values = [row["estimate"] for row in own]
        doubts = ", ".join(dict.fromkeys(row["status"] for row in own if row["status"] != "ok"))
        figure = span(min(values), max(values), number) + f" ({doubts})" * bool(doubts)
        clauses.append(f"{figure} {_CLAUSES[assumption]}")
    listed = clauses[0] if len(clauses) == 1 else f"{', '.join(clauses[:-1])}, and {clauses[-1]}"
    return f"The mean is {listed}."


def caveats(models: Collection[str]) -> str:
    """What a reader must know to compare these models."""
    assumed = {ASSUMPTIONS[model] for model in models}
    if len(assumed) > 1:
        text = "This is a sensitivity analysis: the data can't choose among these assumptions, so report the range."
    else:
        others = {ASSUMPTIONS[model]: model for model in ("re", "pcni", "poni")}
        names = " and ".join(model for assumption, model in others.items() if assumption not in assumed)
        text = f"The data can't confirm this assumption. For a sensitivity analysis, add the models {names}."
    if BY_ANSWER in assumed:
        text += (
            " Where response depends on the answer, delta is identified only by the normality of the outcome,"
            " so skewness can pass for nonresponse bias."
        )
    return text
