"""The sentences of one outcome's finding. They are about its worst cell."""

from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Notice, Row
from ppmcli.report import cluster_text, measurement_error_text, weighting_text
from ppmcli.report.formatting import STATUS_MEANINGS, interval, is_blank, precision, span
from ppmcli.report.html.cases import UNASSESSED, Case, Outcome, Study
from ppmcli.report.sentences import range_sentence

# Warnings that no status shows, though they undermine the very figure that is quoted.
_GRAVE = {
    "informative_weights": "the weights carry information that the model lacks, so these figures may be biased",
    "item_nonresponse": "some respondents skipped this question, and the weighting doesn't adjust for that",
    "single_cell": "the weighting has a single cell, so it can't move the mean",
    "weak_auxiliary": "the auxiliary variable is weak, so the figure that rests on it is unstable",
    "weightless_nonrespondents": "the nonrespondents have no weight, so these figures don't allow for them",
}


def sentences(study: Study, outcome: Outcome) -> Iterator[str]:
    """Those that don't apply are empty."""
    case = outcome.worst
    if case.evidence is not None:
        yield range_sentence(case.means, case.evidence["model"]) if case.concern else ""
        yield case.evidence["reading"]
        yield _other_models(case, case.evidence)
    yield cluster_sentence(case)
    yield _weighting(case.quoted(study.scheme))
    if study.spec.measurement_error and case.means_of(["pmm"]):
        yield _measurement_error(case, study.spec.measurement_error.true_value)
    yield _benchmark(case, outcome.benchmark)
    yield _cautions(study, case)


def _other_models(case: Case, lead: Row) -> str:
    others = [row for row in case.taxonomy if row is not lead]
    if not others or case.concern in (0, UNASSESSED):
        return ""
    verdicts = [
        f"the {row['model']} model "
        + (
            "agrees"
            if row.get("category") == case.concern
            else f"gives category {row['category']}"
            if row.get("category")
            else "could not be fitted"
        )
        for row in others
    ]
    return f"The category is that of the {lead['model']} model; {' and '.join(verdicts)}."


def cluster_sentence(case: Case) -> str:
    rows = cluster_text.quoted_rows(case.means)
    if not rows:
        return ""
    cases, number = case.respondents(rows[0]), precision(cluster_text.compared(rows))
    start = (
        ""
        if cases is None or is_blank(cases["estimate"])
        else f"The respondents' mean is {number(cases['estimate'])}. "
    )
    return start + cluster_text.sensitivity_sentence(rows)


def _weighting(rows: Sequence[Row]) -> str:
    if not rows or is_blank(rows[0]["bias"]):
        return ""
    row, number = rows[0], precision(rows)
    ends = "" if is_blank(row["ci_low"]) else f" ({interval(row, number)} with sampling error)"
    return (
        f"Weighting for nonresponse takes the mean from {number(row['estimate'] + row['bias'])} to "
        f"{number(row['estimate'])}{ends}. {weighting_text.LIMITS}"
    )


def _measurement_error(case: Case, true_value: str) -> str:
    text = measurement_error_text.conclusion(
        [row for row in case.means if row["scale"] == "original"], true_value
    )
    others = [*case.quoted("mar"), *case.quoted("inverse_propensity")]
    if values := [row["estimate"] for row in others if not is_blank(row["estimate"])]:
        number = precision([*case.quoted("pmm"), *case.quoted("none")])
        text += f" If the data are missing at random, it is {span(min(values), max(values), number)}."
    return text


def _benchmark(case: Case, benchmark: float | None) -> str:
    rows = [row for row in case.firm if row["scale"] == "original" and not is_blank(row["ci_low"])]
    if benchmark is None or not rows:
        return ""
    sides = {
        "above" if row["ci_low"] > benchmark else "below" if row["ci_high"] < benchmark else ""
        for row in rows
    }
    name = f"the benchmark of {benchmark:,.12g}"
    if len(sides) > 1:
        return f"How it compares with {name} depends on the assumption about nonresponse."
    which = (
        "every assumption tried"
        if len(rows) == len(case.leading)
        else "the assumptions that could be assessed"
    )
    side = sides.pop()
    return f"Under {which}, it is {f'clearly {side}' if side else 'within sampling error of'} {name}."


def _section_notices(study: Study, case: Case) -> Iterator[Notice]:
    """Warnings about a set of weights, or a joint model, concern every outcome that uses it."""
    if case.means_of([study.scheme]):
        yield from (own for own in study.warned.get("", ()) if own.about.model in (study.scheme, "weighting"))
    if study.spec.measurement_error and case.means_of(["pmm"]):
        true_value = study.spec.measurement_error.true_value
        yield from (own for own in study.warned.get(true_value, ()) if own.about.model == "pmm")


def _cautions(study: Study, case: Case) -> str:
    """The sentences above already tell of a weak proxy, and of a proxy model that could not be fitted."""
    if case.concern == UNASSESSED and case.evidence is not None:
        return ""
    meanings = [STATUS_MEANINGS.get(row["status"]) for row in case.leading if row["status"] != "weak_proxy"]
    notices = [
        own
        for own in (*study.warned.get(case.outcome, ()), *_section_notices(study, case))
        if tuple(own.about.cell.values()) in ((), case.cell)
        and (own.about.model == study.scheme or own.about.model not in weighting_text.PREFERENCE)
    ]
    meanings += [_GRAVE.get(notice.note.code) for notice in notices]
    found = dict.fromkeys(filter(None, meanings))
    return f"Caution: {'; '.join(found)}." if found else ""
