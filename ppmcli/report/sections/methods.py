"""What the report covers, and its terms. Each section describes its own methods, in `Method` blocks."""

from collections.abc import Iterator

from ppmcli.report.blocks import Block, Paragraph, facts
from ppmcli.report.study import Study


def blocks(study: Study) -> Iterator[Block]:
    yield Paragraph(
        "This report concerns nonresponse alone. It does not assess coverage or errors in the answers, and it does "
        "not certify that any standard is met."
    )


def terms(study: Study) -> Iterator[Block]:
    weighted = (
        "Made with the base weights and the sample design. Unweighted figures describe only the sample."
    )
    yield facts(
        (
            "Missing at random",
            "Among units that are alike on the predictors, responding is unrelated to the answer.",
        ),
        (
            "Standard error",
            "The uncertainty of an estimate. An interval holds only if its method's assumption does.",
        ),
        (
            "FMI",
            "The fraction of missing information: the share of an estimate's variance that nonresponse causes.",
        ),
        (
            "MI",
            "Multiple imputation: missing answers are filled in many times, and the results pooled by Rubin's rules.",
        ),
        ("Weighted", weighted if study.has_weight else ""),
    )
