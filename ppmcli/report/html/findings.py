"""The opening section: a finding in plain words for each outcome, worst first."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row
from ppmcli.errors import counted
from ppmcli.report import measurement_error_text, rates_text, weighting_text
from ppmcli.report.formatting import STATUS_MEANINGS, is_blank, precision, span
from ppmcli.report.html.blocks import Block, Finding, Paragraph, paragraph, rest, table
from ppmcli.report.html.cases import UNASSESSED, Case, Outcome, Study
from ppmcli.report.sentences import range_sentence
from ppmcli.spec.outcomes import CLUSTER_MODELS

MOST_FINDINGS = 20
MOST_LISTED = 500
VERDICTS = {
    UNASSESSED: "Could not be assessed",
    4: "Signs of bias that can't be measured",
    3: "No sign of bias, but the evidence is weak",
    2: "Biased, but it can be adjusted",
    1: "Little bias",
    0: "No nonresponse",
}
# Without a proxy there is no category, only the size of the adjustment.
_SHIFTS = {2: "Adjustment moves it by more than a standard error", 1: "Adjustment changes it little"}
_COUNTED = {
    UNASSESSED: "could not be assessed",
    4: "with signs of bias that can't be measured",
    3: "with weak evidence either way",
    2: "with bias that can be adjusted",
    1: "with little bias",
    0: "without nonresponse",
}


def section(study: Study) -> Iterator[Block]:
    outcomes, results = study.outcomes, study.results
    yield from paragraph(_overall(study), style="lead")
    yield from paragraph(
        "Nonresponse biases an estimate when those who did not answer differ from those who did. Their answers "
        "are unknown, so each finding rests on what is known about everyone (the predictors) and on stated "
        "assumptions.",
        "The worst come first." * (len(outcomes) > 1),
    )
    yield from paragraph(rates_text.unit_sentence(results), *rates_text.low_rate_sentences(results))
    if results.fired:
        yield Paragraph(
            f"A limit that the analyst set was reached {counted(len(results.fired), 'time')}. See Warnings.",
            "alert",
        )
    for outcome in outcomes[:MOST_FINDINGS]:
        sentences = [text for text in _sentences(study, outcome) if text]
        yield Finding(outcome.title, _verdict(outcome), outcome.worst.concern, sentences)
    yield from table(
        "The other outcomes, worst first",
        ["Outcome", "Finding", "Worst cell", "Respondents", "Allowing for nonresponse"],
        (
            [own.title, _verdict(own), own.worst.place, *_range(own.worst)]
            for own in outcomes[MOST_FINDINGS:MOST_LISTED]
        ),
        text=(0, 1, 2),
        note=rest(len(outcomes), "estimates.csv", MOST_LISTED, "more outcome"),
    )
    found = [counted(len(results.failures), "estimate") + " could not be made"] * bool(results.failures)
    found += ["the analysis raised cautions"] * bool(results.notices)
    if found:
        yield Paragraph(f"Read the section on warnings before quoting these figures: {', and '.join(found)}.")


def _overall(study: Study) -> str:
    outcomes = study.outcomes
    if len(outcomes) == 1:
        return ""
    if all(own.worst.evidence is None for own in outcomes):
        moved = sum(own.worst.concern == 2 for own in outcomes)
        text = f"Adjusting for nonresponse moves {moved or 'none'} of {len(outcomes):,} outcomes by more than a standard error"
        return text + " in at least one cell" * bool(study.spec.by) + "."
    each = ", each judged by its worst cell" * (len(study.results.data.cells) > 1)
    return f"Of {len(outcomes):,} outcomes{each}: {_tally([own.worst for own in outcomes])}."


def _tally(cases: Sequence[Case]) -> str:
    counts = Counter(
        case.concern for case in cases if case.evidence is not None or case.concern == UNASSESSED
    )
    parts = [
        f"{counts[concern]:,} {_COUNTED[concern]}"
        for concern in (4, 3, 2, 1, 0, UNASSESSED)
        if counts[concern]
    ]
    others = len(cases) - counts.total()
    return "; ".join(parts + [f"{others:,} adjusted without a category"] * bool(others))


def _verdict(outcome: Outcome) -> str:
    case = outcome.worst
    if case.concern == UNASSESSED:
        return VERDICTS[UNASSESSED]
    where = ", in its worst cell" * (len(outcome.cases) > 1)
    if case.evidence is None:
        return _SHIFTS[case.concern] + where
    return VERDICTS[case.concern] + (f" (category {case.concern} of 4){where}" if case.concern else "")


def _sentences(study: Study, outcome: Outcome) -> Iterator[str]:
    case, quoted = outcome.worst, _quoted(outcome.worst)
    if len(outcome.cases) > 1:
        yield _cells_sentence(outcome)
    if case.evidence is not None:
        yield range_sentence(case.means, case.evidence["model"]) if case.concern else ""
        yield case.evidence["reading"]
    yield cluster_sentence(case)
    yield _weighting_sentence(study, case)
    if study.spec.measurement_error and case.means_of(["pmm"]):
        means = [row for row in case.means if row["scale"] == "original"]
        yield measurement_error_text.conclusion(means, study.spec.measurement_error.true_value)
    yield _benchmark_sentence(quoted, outcome.benchmark)
    meanings = dict.fromkeys(
        STATUS_MEANINGS.get(row["status"], "") for row in quoted if row["status"] != "weak_proxy"
    )
    if any(meanings) and not (case.concern == UNASSESSED and case.evidence):
        yield f"Caution: {'; '.join(filter(None, meanings))}."


def _cells_sentence(outcome: Outcome) -> str:
    start, case = f"Of {len(outcome.cases):,} cells", outcome.worst
    if case.evidence is not None:
        start += f": {_tally(outcome.cases)}."
    else:
        moved = sum(own.concern == 2 for own in outcome.cases)
        failed = sum(own.concern == UNASSESSED for own in outcome.cases)
        start += f", {moved or 'none'} moved by more than a standard error"
        start += f", and {failed:,} could not be assessed" * bool(failed) + "."
    return f"{start} What follows is for {'the worst, ' * (0 < case.concern < UNASSESSED)}{case.place}."


def _quoted(case: Case) -> list[Row]:
    """The adjusted means that stand for a case."""
    if case.evidence is not None:
        return case.quoted(case.evidence["model"])
    models = dict.fromkeys(row["model"] for row in case.means if row["method"] != "cc")
    return [row for model in models for row in case.quoted(model)]


def _firm(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not is_blank(row["estimate"]) and row["status"] != "weak_proxy"]


def _range(case: Case) -> tuple[str, str]:
    """The respondents' mean, and the range of the adjusted ones."""
    rows = _firm(_quoted(case))
    if not rows:
        return "", ""
    number, values, cases = precision(rows), [row["estimate"] for row in rows], case.respondents(rows[0])
    scale = f" ({rows[0]['scale']})" * (rows[0]["scale"] != "original")
    return number(cases["estimate"]) + scale if cases else "", span(min(values), max(values), number) + scale


def cluster_sentence(case: Case) -> str:
    rows = _firm([row for model in CLUSTER_MODELS for row in case.quoted(model)])
    if not rows:
        return ""
    number, values = precision(rows), [row["estimate"] for row in rows]
    models = (
        f"the {rows[0]['model']} model" if len(rows) == 1 else f"the {len(rows)} models that were compared"
    )
    text = f"Under {models}, the mean is {span(min(values), max(values), number)}{_sampling(rows)}."
    cases = case.respondents(rows[0])
    return text if cases is None else f"The respondents' mean is {number(cases['estimate'])}. {text}"


def _weighting_sentence(study: Study, case: Case) -> str:
    rows = _firm(case.quoted(study.scheme)) if study.scheme else []
    if not rows or is_blank(rows[0].get("bias")):
        return ""
    row, number = rows[0], precision(rows)
    return (
        f"Weighting for nonresponse takes the mean from {number(row['estimate'] + row['bias'])} to "
        f"{number(row['estimate'])}{_sampling(rows)}. {weighting_text.LIMITS}"
    )


def _sampling(rows: Sequence[Row]) -> str:
    if any(is_blank(row["ci_low"]) for row in rows):
        return ""
    ends = span(min(row["ci_low"] for row in rows), max(row["ci_high"] for row in rows), precision(rows))
    return f" ({ends} with sampling error)"


def _benchmark_sentence(quoted: Sequence[Row], benchmark: float | None) -> str:
    rows = [row for row in _firm(quoted) if row["scale"] == "original" and not is_blank(row["ci_low"])]
    if benchmark is None or not rows:
        return ""
    sides = {
        "above" if row["ci_low"] > benchmark else "below" if row["ci_high"] < benchmark else ""
        for row in rows
    }
    name = f"the benchmark of {benchmark:,.12g}"
    if len(sides) > 1:
        return f"How it compares with {name} depends on the assumption about nonresponse."
    which = "every assumption tried" if len(rows) == len(quoted) else "the assumptions that could be assessed"
    side = sides.pop()
    return f"Under {which}, it is {f'clearly {side}' if side else 'within sampling error of'} {name}."
