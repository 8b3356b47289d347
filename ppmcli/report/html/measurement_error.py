"""The section on an auxiliary variable that is measured with error."""

from collections.abc import Iterator

from ppmcli.analysis.findings import Row
from ppmcli.report import measurement_error_text as text
from ppmcli.report.html import tables
from ppmcli.report.html.blocks import Block, paragraph
from ppmcli.report.html.cases import Study
from ppmcli.report.html.record import column_title


def section(study: Study) -> Iterator[Block]:
    spec, results = study.spec.measurement_error, study.results
    if spec is None:
        return
    yield from paragraph(
        f"The variable {column_title(study, spec.auxiliary)} is known for everyone, but is only an imperfect "
        f"measure of {column_title(study, spec.true_value)}.",
        "" if study.spec.by else text.evidence(results, ()),
    )
    yield from paragraph(
        text.assumption(results), "MAR stands for missing at random." * ("mar" in study.models)
    )

    def name(row: Row) -> str:
        return text.method_name(row) + tables.design_mark(study, row)

    models = {model: title for model, title in text.MODEL_NAMES.items() if model != "none"}
    heading = "The estimate under each assumption about nonresponse"
    yield from tables.compared_models(study, "measurement_error", heading, models, name)
