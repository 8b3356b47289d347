"""The opening section: a finding in plain words for each outcome, worst first."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ppmcli.errors import counted
from ppmcli.report import rates_text
from ppmcli.report.formatting import precision, span
from ppmcli.report.html.blocks import Block, Finding, Paragraph, paragraph, rest, table
from ppmcli.report.html.cases import UNASSESSED, Case, Outcome, Study
from ppmcli.report.html.wording import sentences

MOST_FINDINGS = 20
MOST_LISTED = 500
VERDICTS = {
    UNASSESSED: "Could not be assessed",
    4: "Signs of bias that can't be measured",
    3: "Weak evidence either way",
    2: "Biased, but it can be adjusted",
    1: "Little bias",
    0: "No nonresponse",
}
# Without a proxy there is no category, only the size of the adjustment.
_SHIFTS = {
    2: "Adjustment moves it by more than a standard error",
    1: "Adjustment moves it by less than a standard error",
}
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
    if results.fired:
        yield Paragraph(
            f"A limit that the analyst set was reached {counted(len(results.fired), 'time')}. See Warnings.",
            "alert",
        )
    for outcome in outcomes[:MOST_FINDINGS]:
        texts = [_cells_sentence(outcome), *sentences(study, outcome)]
        yield Finding(outcome.title, _verdict(outcome), _tone(outcome.worst), list(filter(None, texts)))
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
    yield from paragraph(rates_text.unit_sentence(results), *rates_text.low_rate_sentences(results))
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
        how = "by more than a standard error" + " in at least one cell" * bool(study.spec.by)
        return f"Adjusting for nonresponse moves {moved or 'none'} of {len(outcomes):,} outcomes {how}."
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


def _tone(case: Case) -> str:
    """Without a proxy, a small adjustment is no evidence of little bias."""
    if case.concern == UNASSESSED or (case.evidence is None and case.concern == 1):
        return "neutral"
    return "bad" if case.concern == 4 else "fair" if case.concern > 1 else "good"


def _verdict(outcome: Outcome) -> str:
    case = outcome.worst
    if case.concern == UNASSESSED:
        return VERDICTS[UNASSESSED]
    where = ", in its worst cell" * (len(outcome.cases) > 1)
    if case.evidence is None:
        return _SHIFTS[case.concern] + where
    return VERDICTS[case.concern] + (f" (category {case.concern} of 4){where}" if case.concern else "")


def _cells_sentence(outcome: Outcome) -> str:
    start, case = f"Of {len(outcome.cases):,} cells", outcome.worst
    if len(outcome.cases) == 1:
        return ""
    if case.evidence is not None:
        start += f": {_tally(outcome.cases)}."
    else:
        moved = sum(own.concern == 2 for own in outcome.cases)
        failed = sum(own.concern == UNASSESSED for own in outcome.cases)
        start += f", {moved or 'none'} moved by more than a standard error"
        start += f", and {failed:,} could not be assessed" * bool(failed) + "."
    furthest = max(outcome.cases, key=lambda own: own.shift)
    if furthest is not case and furthest.shift > 1:
        before, after = _range(furthest)
        start += f" The clearest change is in {furthest.place}: the respondents' {before} becomes {after}."
    return f"{start} What follows is for {'the worst cell, ' * (0 < case.concern < UNASSESSED)}{case.place}."


def _range(case: Case) -> tuple[str, str]:
    """The respondents' mean, and the range of the adjusted ones."""
    rows = case.firm
    if not rows:
        return "", ""
    number, values, cases = precision(rows), [row["estimate"] for row in rows], case.respondents(rows[0])
    scale = f" ({rows[0]['scale']})" * (rows[0]["scale"] != "original")
    return number(cases["estimate"]) + scale if cases else "", span(min(values), max(values), number) + scale
