"""An auxiliary variable that is measured with error: the pattern mixture beside its comparators."""

from collections.abc import Iterator

from ppmcli.analysis.output import Notice
from ppmcli.analysis.tables import EstimateRow
from ppmcli.catalog.statuses import Status
from ppmcli.report.blocks import Block, Method, cut, paragraph, summary, table
from ppmcli.report.cases import Case, Outcome, best_rows, is_firm
from ppmcli.report.estimate_tables import compared_models
from ppmcli.report.formatting import fixed, interval, joined, method_name, span, whole
from ppmcli.report.sections.headline import respondents_sentence
from ppmcli.report.study import Study

_NAMES = {"inverse_propensity": "Inverse propensity", "mar": "MAR", "pmm": "Pattern mixture"}


def sentence(study: Study, outcome: Outcome, case: Case) -> str:
    spec, rows = study.spec.measurement_error, best_rows(case.means, "pmm")
    if spec is None or not rows:
        return ""
    row, number = rows[0], case.number
    ends = interval(row.ci_low, row.ci_high, number)
    if row.status is Status.WEAK_PROXY:
        text = "The auxiliary is too weak to say how far nonresponse could move the mean."
    elif ends and is_firm(row):
        mean = "unweighted mean" if study.has_weight and not row.weighted else "mean"
        figure = f"{number(row.estimate)} ({ends} with sampling error)"
        text = f"If response depends on {study.label(spec.true_value)}, the {mean} is {figure}."
    else:
        text = "The pattern mixture gives no interval for the mean."
    others = [
        other.estimate for model in ("mar", "inverse_propensity") for other in best_rows(case.means, model)
    ]
    if at_random := span(others, number):
        text += f" If the data are missing at random, it is {at_random}."
    return joined("" if case.has_lambdas else respondents_sentence(outcome, case), text)


def notices(study: Study, case: Case) -> list[Notice]:
    """The model is a joint one, and its warnings stand under the true value."""
    spec = study.spec.measurement_error
    if spec is None or "pmm" not in case.models:
        return []
    return [notice for notice in study.notices(spec.true_value, case.by) if notice.about.model == "pmm"]


def blocks(study: Study) -> Iterator[Block]:
    spec = study.spec.measurement_error
    if spec is None:
        return
    also, has_mar = " and the covariates" if spec.covariates else "", "mar" in study.models
    auxiliary, true_value = study.label(spec.auxiliary), study.label(spec.true_value)
    others = "Inverse propensity and MAR (missing at random) take" if has_mar else "Inverse propensity takes"
    yield from summary(
        paragraph(
            f"The variable {study.column_title(spec.auxiliary)} is known for everyone, but is only an imperfect "
            f"measure of {study.column_title(spec.true_value)}. The pattern mixture takes response to depend on "
            f"{true_value}{also}. {others} it to depend on {auxiliary}{also}. The data can't tell which "
            "is true."
        )
    )
    cases, rest = cut(
        [case for case in study.cases.values() if case.outcome == spec.true_value], "diagnostics.csv"
    )
    yield from summary(
        table(
            f"How well {auxiliary} tracks {true_value}",
            [study.cell_header, "Units", "Reported every outcome", "Correlation"],
            ([study.cell_text(case.by), *_evidence(case)] for case in cases),
            joined(
                "The correlation is among those who reported", "given the covariates" if also else "", by=", "
            )
            + ".",
            rest,
        )
    )

    def name(row: EstimateRow) -> str:
        method = "" if row.method == "weighting" else method_name(row.method)
        return study.starred(joined(_NAMES.get(row.model, ""), method), row)

    heading = "The estimate under each assumption about nonresponse"
    yield from compared_models(study, "measurement_error", heading, _NAMES, name)
    yield Method(
        "An auxiliary with error",
        "A normal pattern-mixture model lets response depend on the true value, of which only an error-prone measure "
        "is known for nonrespondents (West and Little, 2013). Methods that take the data to be missing at random "
        "stand beside it.",
        "Given the true value, response must be unrelated to the auxiliary and the other outcomes. With a weak "
        "auxiliary the estimates are unstable.",
    )


def _evidence(case: Case) -> list[str]:
    values = case.values("pmm")
    return [whole(values.get("n")), whole(values.get("complete_rows")), fixed(values.get("rho"))]
