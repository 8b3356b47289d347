"""The sections that record the run: the sample and design, the warnings, and the provenance."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from ppmcli.analysis.findings import lambda_text
from ppmcli.analysis.prepared import Prepared
from ppmcli.data.response import INELIGIBLE, NONRESPONDENT, RESPONDENT, UNKNOWN
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import METHOD_NAMES, fixed
from ppmcli.report.html.blocks import (
    MOST_ROWS,
    Block,
    Bullets,
    Facts,
    Heading,
    Paragraph,
    paragraph,
    rest,
    table,
)
from ppmcli.report.html.cases import Study
from ppmcli.report.selection import outcome_title
from ppmcli.report.sentences import failure_lines, notice_lines
from ppmcli.survey.design import Replicates

MOST_LINES = 40
MOST_NAMES = 30
_STATUS_NAMES = {
    RESPONDENT: "responded",
    NONRESPONDENT: "did not respond",
    UNKNOWN: "of unknown eligibility",
    INELIGIBLE: "ineligible",
}


def design(study: Study) -> Iterator[Block]:
    data, spec = study.results.data, study.spec

    def labelled(names: list[str]) -> str:
        return short_list([column_title(study, name) for name in names], MOST_NAMES)

    facts = [
        ("Rows in the file", f"{len(data.scope):,}"),
        (
            "Population",
            f"{spec.data.where}: {counted(int(data.population.sum()), 'row')}" * bool(spec.data.where),
        ),
        ("Response status", _statuses(data)),
        ("Units analysed", f"{np.count_nonzero(data.scope):,}"),
        *_design_facts(study),
        ("Cells", f"{len(data.cells):,}, by {labelled(spec.by)}. Each has its own model." * bool(spec.by)),
        ("Subgroups", labelled(spec.domains)),
        ("Predictors", labelled(spec.predictors)),
        ("Predictors for weighting", labelled((spec.weighting and spec.weighting.predictors) or [])),
    ]
    yield Facts([fact for fact in facts if fact[1]])
    yield from table(
        "Outcomes and their models",
        ["Outcome", "Model", "Scale", "Own predictors", "Also counted as missing"],
        (
            [
                outcome_title(study.results, label),
                ", ".join(study.results.findings.resolved.get(label, {}).get("model", ())),
                own.transform * (own.transform != "none"),
                labelled(own.predictors or []),
                own.missing_when or "",
            ]
            for label, own in list(zip(spec.outcome_labels, spec.outcomes, strict=True))[:MOST_ROWS]
        ),
        text=range(5),
        note=rest(len(spec.outcomes), "run.json", noun="more outcome"),
    )


def column_title(study: Study, name: str) -> str:
    """A column or a term, with its variable label where the file has one."""
    column = study.results.data.columns.get(name)
    return f"{name} ({column.label})" if column and column.label and column.label != name else name


def _statuses(data: Prepared) -> str:
    if data.status is None:
        return ""
    counts = {
        name: np.count_nonzero(data.population & (data.status == code))
        for code, name in _STATUS_NAMES.items()
    }
    return "; ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _design_facts(study: Study) -> Iterator[tuple[str, str]]:
    data, spec = study.results.data, study.spec.design
    if data.design is None or spec is None:
        yield (
            "Design",
            "None was given. Estimates are unweighted, and take the units as a simple random sample.",
        )
        return
    variance = data.design.whole.variance
    if data.has_weights:
        total = fixed(float(data.design.weight(np.flatnonzero(data.scope)).sum()), 0)
        source = f"The column {column_title(study, spec.weight)}" if spec.weight else "1 / sampling fraction"
        yield "Base weight", f"{source}; it adds up to {total}"
    if isinstance(variance, Replicates):
        method = spec.replicates.method.upper() if spec.replicates else ""
        how = f"From {counted(len(variance.scales), f'{method} replicate')}"
    else:
        yield (
            "Strata",
            f"{len(variance.size):,}, from the column {column_title(study, spec.strata)}"
            if spec.strata
            else "",
        )
        yield (
            "Clusters (PSUs)",
            f"{variance.all_psus:,}, from the column {column_title(study, spec.cluster)}"
            if spec.cluster
            else "",
        )
        how = "By Taylor linearization" + " (for the weighting cells, by the jackknife)" * bool(study.scheme)
        how += f", with the finite population correction in {spec.fpc}" * bool(spec.fpc)
    yield "Variances", f"{how}; {fixed(data.design.whole.df, 0)} degrees of freedom"


def warnings(study: Study) -> Iterator[Block]:
    results = study.results
    kinds = (
        ("Limits that the analyst set, and that were reached", results.fired, "taxonomy.csv"),
        ("Estimates that could not be made", failure_lines(results), "estimates.csv"),
        ("Cautions about the data and the models", notice_lines(results.notices), "run.json"),
    )
    for title, lines, file in kinds:
        if lines:
            yield Heading(title)
            yield Bullets(lines[:MOST_LINES])
            yield from paragraph(rest(len(lines), file, MOST_LINES, "other"), style="note")
    if not any(lines for _, lines, _ in kinds):
        yield Paragraph("The analysis raised no warnings.")


def provenance(run: dict[str, Any], study: Study) -> Iterator[Block]:
    spec, results = study.spec, study.results
    versions = dict(run["versions"])
    modelled = bool(spec.outcomes or spec.measurement_error)
    facts = [
        ("Software", f"ppm {versions.pop('ppm')}"),
        ("Built on", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("Seed", str(spec.seed)),
        ("Methods", ", ".join(METHOD_NAMES[name] for name in spec.methods) * modelled),
        ("Lambda", ", ".join(map(lambda_text, spec.lambdas)) * bool(results.rows("taxonomy"))),
        (
            "Posterior draws",
            f"{spec.draws:,}" * any(row["method"] == "bayes" for row in results.rows("estimates")),
        ),
        ("Imputations", f"{spec.imputations:,}" * (modelled and "mi" in spec.methods)),
        ("Confidence level", study.level),
        ("Result tables", ", ".join(f"{name}.csv" for name in results.table_names)),
    ]
    yield Facts([fact for fact in facts if fact[1]])
    yield from table(
        "Input files",
        ["File", "SHA-256"],
        ([PurePath(own.path).name, own.sha256] for own in results.inputs),
        text=(0, 1),
    )
    yield Paragraph(
        "run.json holds the whole specification. The same specification, data, seed and versions give the same "
        "numbers.",
        "note",
    )
