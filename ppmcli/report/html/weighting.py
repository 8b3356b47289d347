"""The section on weighting cells."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.report import weighting_text as text
from ppmcli.report.formatting import column_span, is_blank, percent, span
from ppmcli.report.html import tables
from ppmcli.report.html.blocks import Block, paragraph, table
from ppmcli.report.html.cases import Study
from ppmcli.report.selection import grouped

_CUT_ON = {
    "propensity": "the chance of responding",
    "predictive_mean": "each outcome's prediction",
    "canonical": "a summary of all predictions",
    "joint": "the chance of responding, and a summary of all predictions",
    "joint_predictive_mean": "the chance of responding, and each outcome's prediction",
}


def section(study: Study) -> Iterator[Block]:
    results = study.results
    if not study.scheme:
        return
    yield from paragraph(text.shift_sentence(results, text.adjusted_means(results)), style="lead")
    yield from paragraph(
        text.response_sentence(results),
        "The sample is sorted into cells of similar units, and the respondents of each take on the weight of its "
        "nonrespondents.",
        text.LIMITS,
    )
    schemes = grouped(
        (row for row in results.rows("weighting") if row["status"] == "ok"), lambda row: row["scheme"]
    )
    yield from table(
        "The weighting schemes",
        [
            "Scheme",
            "Cells are cut on",
            "Cells",
            "Merges",
            "Largest factor",
            "Deff before",
            "Deff after",
            "Explained",
        ],
        ([scheme, _CUT_ON[scheme], *_ranges(rows)] for scheme, rows in schemes.items()),
        text=(0, 1),
        note=" ".join(
            [text.KISH_LEGEND, text.replication_sentence(results), text.files_sentence(results)]
            + ["Explained is the share of the outcomes' variance that the summary stands for."]
            * ("canonical" in schemes or "joint" in schemes)
        ),
    )
    assert study.spec.weighting is not None
    names: dict[str, str] = {scheme: scheme for scheme in study.spec.weighting.schemes}
    yield from tables.compared_models(
        study,
        "weighting",
        "The estimate under each weighting scheme",
        names,
        lambda row: "Respondents, no adjustment" if row["method"] == "cc" else row["model"],
    )


def _ranges(rows: Sequence[Row]) -> Iterator[str]:
    """Over the sets of weights that a scheme has: one for each cell, and for some schemes each outcome."""
    columns = (("cells", 0), ("merges", 0), ("max_factor", 2), ("base_kish_deff", 2), ("kish_deff", 2))
    for name, decimals in columns:
        yield column_span(rows, name, decimals)
    shares = [row["variance_explained"] for row in rows if not is_blank(row["variance_explained"])]
    yield span(min(shares), max(shares), percent) if shares else ""
