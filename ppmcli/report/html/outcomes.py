"""The sections on the spec's `outcomes`: the taxonomy of all, and then each one's models."""

from collections.abc import Iterator, Sequence

from ppmcli.report import gamma_text
from ppmcli.report.formatting import fixed, percent, span
from ppmcli.report.html import cluster, proxy, tables
from ppmcli.report.html.blocks import MOST_ROWS, Block, Heading, figure, paragraph, rest, table
from ppmcli.report.html.cases import MOST_OUTCOMES_IN_FULL, Outcome, Study, in_full
from ppmcli.report.plots.evidence import fmi_map, taxonomy_map
from ppmcli.report.selection import worst_first
from ppmcli.report.sentences import LAMBDA_LEGEND, taxonomy_legend


def evidence(study: Study) -> Iterator[Block]:
    results = study.results
    ranked = worst_first(results.rows("taxonomy"))
    assessed = [row for row in ranked if row.get("category")]
    if not assessed:
        return
    yield from paragraph(
        "Each outcome is predicted from what is known about everyone; that prediction is its proxy. Rho says how "
        "well the proxy tracks the outcome, from 0 to 1, and d* how far the respondents' proxy lies from the whole "
        "sample's, in standard deviations.",
        taxonomy_legend(results),
    )
    several = len({row["outcome"] for row in ranked}) > 1 or not study.spec.by
    named = [
        (", ".join([row["outcome"]] * several + list(results.cell_of(row))), row)
        for row in assessed
        if row["response_rate"] < 1
    ]
    yield from figure(taxonomy_map(named, study.spec.taxonomy), "taxonomy")
    yield from figure(fmi_map(named), "fmi")
    unassessed = len(ranked) - len(assessed)
    yield from table(
        "The evidence, worst first",
        ["Outcome", study.cell_header, "Model", "Category", "Units", "Response", "rho", "d*", "FMI"],
        (
            [
                row["outcome"],
                study.cell_text(row),
                row["model"],
                str(row["category"]) if row["response_rate"] < 1 else "–",
            ]
            + [f"{row['n']:,}", percent(row["response_rate"]), fixed(row["rho"]), fixed(row["d_star"], 3)]
            + [span(row["fmi_min"], row["fmi_max"], percent)]
            for row in assessed[:MOST_ROWS]
        ),
        text=(0, 1, 2),
        note="Response is unweighted, and counts unit and item nonresponse alike. FMI runs over the lambdas tried."
        + f" Left out: {unassessed:,} that could not be assessed." * bool(unassessed)
        + rest(len(assessed), "taxonomy.csv"),
    )


def section(study: Study) -> Iterator[Block]:
    labels = set(study.spec.outcome_labels)
    outcomes = [own for own in study.outcomes if own.name in labels]
    shown = outcomes[:MOST_OUTCOMES_IN_FULL]
    if study.results.rows("taxonomy"):
        yield from paragraph(
            LAMBDA_LEGEND,
            "Plots and tables write λ for lambda, and ∞ for inf. "
            "ML (maximum likelihood), Bayes and MI (multiple imputation) are ways of fitting "
            "the same model. The findings quote the one that follows the sample design most fully.",
        )
    for outcome in shown:
        yield Heading(outcome.title)
        yield from _outcome(study, outcome, in_full(shown))
    yield from paragraph(rest(len(outcomes), "estimates.csv", len(shown), "more outcome"), style="note")


def _outcome(study: Study, outcome: Outcome, cells: int) -> Iterator[Block]:
    has_gamma = any(row["model"] == "gamma" for row in outcome.worst.taxonomy)
    gamma: Sequence[gamma_text.GammaCell] = (
        gamma_text.gamma_cells(study.results, outcome.name) if has_gamma else ()
    )
    if len(outcome.cases) > cells:
        yield from paragraph(*proxy.gamma_sentences(gamma))
        yield from proxy.cells(study, outcome)
        yield from cluster.cells(study, outcome)
    for case in outcome.cases[:cells]:
        yield from tables.cell_heading(outcome, case, cells)
        yield from proxy.detail(study, outcome, case, [own for own in gamma if own.key == case.cell])
        yield from cluster.detail(study, outcome, case)
