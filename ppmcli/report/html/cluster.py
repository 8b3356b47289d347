"""One outcome under the cluster models."""

from collections.abc import Iterator

from ppmcli.report.cluster_text import caveats
from ppmcli.report.formatting import fixed
from ppmcli.report.html import tables
from ppmcli.report.html.blocks import Block, figure, paragraph, table
from ppmcli.report.html.cases import Case, Outcome, Study
from ppmcli.report.html.proxy import trace
from ppmcli.report.html.wording import cluster_sentence
from ppmcli.report.plots.estimates import by_name, mean_title
from ppmcli.spec.outcomes import CLUSTER_MODELS

MOST_TRACED = 3
MOST_COLUMNS = 4
_ASSUMES = {
    "none": "Respondents, no adjustment",
    "reg": "reg: missing at random, clusters ignored",
    "re": "re: missing at random",
    "pcni": "pcni: response depends on the cluster",
    "poni": "poni: response depends on the answer",
    "pspre": "pspre: as re, with a spline",
    "pspcni": "pspcni: as pcni, with a spline",
    "psponi": "psponi: as poni, with a spline",
}


def detail(study: Study, outcome: Outcome, case: Case) -> Iterator[Block]:
    models = _models(case)
    if not models:
        return
    yield from paragraph(cluster_sentence(case), style="lead")
    yield from paragraph(caveats(models))
    rows = [row for model in ("none", *models) for row in case.quoted(model)]
    named = [(_ASSUMES[row["model"]], row) for row in rows]
    heading, title = "The estimate under each cluster model", mean_title("original", outcome.is_proportion)
    plot = by_name(named, heading, outcome.subject(case), title, study.level, outcome.benchmark)
    yield from figure(plot, "cluster_models", case.outcome, *case.cell)
    yield from tables.estimates_table(study, outcome, ["Model"], [([name], row) for name, row in named])
    yield from tables.breakdown(study, outcome, case, _columns(models))
    chains = {model: values for model in models if "rhat" in (values := case.values(model))}
    yield from table(
        "The models' parameters and chains",
        ["Model", "delta", "Its SD", "R-hat", "Effective draws"],
        ([model, *_parameters(values)] for model, values in chains.items()),
        note="Delta ties the outcome to response; at 0 the data are missing at random. "
        * any("delta" in values for values in chains.values())
        + "An R-hat near 1 means that the chains agree.",
    )
    for model in sorted(chains, key=lambda model: -chains[model]["rhat"])[:MOST_TRACED]:
        yield from trace(outcome, case, model)


def cells(study: Study, outcome: Outcome) -> Iterator[Block]:
    yield from tables.cells_table(study, outcome, _columns(_models(outcome.worst)))


def _models(case: Case) -> list[str]:
    return list(dict.fromkeys(row["model"] for row in case.means_of(CLUSTER_MODELS)))


def _columns(models: list[str]) -> tables.Columns:
    return tables.by_model({model: model for model in models[:MOST_COLUMNS]})


def _parameters(values: dict[str, float]) -> list[str]:
    delta = [f"{values[name]:.3g}" if name in values else "" for name in ("delta", "delta_sd")]
    return [*delta, fixed(values["rhat"]), fixed(values["ess"], 0)]
