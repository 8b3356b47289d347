"""Results in plain words, for the terminal and the report alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ppmcli.analysis.findings import Notice, Row
from ppmcli.analysis.prepared import Prepared
from ppmcli.analysis.results import Results
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import STATUS_MEANINGS, is_blank, precision, span, weighted_method
from ppmcli.report.selection import cell_name, grouped, headline
from ppmcli.survey.design import Replicates

DEFAULT_TITLE = "Nonresponse bias analysis"
LAMBDA_LEGEND = (
    "Lambda says how much response depends on the answer itself: 0 not at all (missing at random), "
    "inf entirely. The data can't tell which is true."
)


def sample_sentence(data: Prepared) -> str:
    parts = [f"{counted(int(np.count_nonzero(data.scope)), 'unit')} in scope"]
    if data.spec.by:
        parts[0] += f", in {counted(len(data.cells), 'cell')} by {' and '.join(data.spec.by)}"
    spec = data.spec.design
    if data.design is None or spec is None:
        return f"{parts[0]}. No design is given, so estimates are unweighted."
    variance = data.design.whole.variance
    parts += [f"weight {spec.weight}"] * bool(spec.weight)
    if isinstance(variance, Replicates):
        parts.append(counted(len(variance.scales), "replicate"))
    else:
        parts += [f"{len(variance.size):,} strata"] * (len(variance.size) > 1)
        parts += [counted(variance.all_psus, "PSU")] * bool(spec.cluster)
    return "; ".join(parts) + "."


def taxonomy_legend(results: Results) -> str:
    cuts = results.spec.taxonomy
    return (
        f"Categories run from 1 (best) to 4 (worst). By convention, a proxy is strong from rho = "
        f"{cuts.strong_proxy:g}, and respondents deviate from |d*| = {cuts.large_deviation:g}. "
        "FMI is the fraction of missing information."
    )


def range_sentence(means: Sequence[Row], model: str) -> str:
    """How far nonresponse could move the estimate. `means` are those of one outcome in one whole cell."""
    made = [row for row in means if not is_blank(row["ci_low"])]
    own = headline([row for row in made if row["model"] == model])
    if not own:
        return ""
    like = [row for row in made if (row["scale"], row["weighted"]) == (own[0]["scale"], own[0]["weighted"])]
    cases = [row for row in like if row["method"] == "cc"]
    number = precision(own + cases)
    what = "mean" if own[0]["scale"] == "original" else f"mean on the {own[0]['scale']} scale"
    what = "share" if model == "binary" else what
    start = f"The respondents' {what} is {number(cases[0]['estimate'])}. " if cases else ""
    firm = [row for row in own if row["status"] != "weak_proxy"]
    if not firm:
        return start + "The predictors are too weak to say how far nonresponse could move it."
    values = [row["estimate"] for row in firm]
    ends = span(min(row["ci_low"] for row in firm), max(row["ci_high"] for row in firm), number)
    moved = span(min(values), max(values), number)
    sentence = f"{start}Allowing for nonresponse, it is {moved} ({ends} with sampling error)"
    if {row["lambda"] for row in firm} == {0}:
        asked = {row["lambda"] for row in means if row["model"] == model}
        rest = " The predictors are too weak to say more." * (len(asked) > 1)
        return f"{sentence} if the data are missing at random.{rest}"
    if len(firm) < len(own):
        return f"{sentence}. At the other lambdas the predictors are too weak to say."
    return sentence + "."


def tipping_sentence(rows: Sequence[Row], number: Callable[[Any], str]) -> str:
    """`rows` are the tipping points of one model in one cell."""
    if rows[0]["status"] == "weak_proxy":
        return "The proxy is too weak to say at which lambda the conclusion would change."
    found = {row["criterion"]: row for row in rows}
    kind = weighted_method(rows[0])
    scale = "" if rows[0]["scale"] == "original" else f" on the {rows[0]['scale']} scale"
    leaves = _when(found["leaves_mar_interval"], "leaves its missing-at-random interval")
    sentence = f"The {kind} estimate{scale} {leaves}."
    if crosses := found.get("estimate_crosses_benchmark"):
        ends = found["interval_crosses_benchmark"]
        change = _when(ends, "clears it" if ends["at_mar"] == "covers" else "reaches it")
        sentence += (
            f" It starts {crosses['at_mar']} the benchmark of {number(crosses['threshold'])}, and "
            f"{_when(crosses, 'crosses it')}; its interval {change}."
        )
    return sentence


def _when(row: Row, event: str) -> str:
    if row["lambda"] == "never":
        return (
            f"never {event}, whatever lambda is"
            if row["criterion"] == "leaves_mar_interval"
            else f"never {event}"
        )
    return (
        f"{event} at lambda = {row['lambda']:.2g}"
        if row["lambda"] < 100
        else f"{event} only near lambda = {math.inf}"
    )


def notice_lines(notices: Sequence[Notice]) -> list[str]:
    """One line for each kind of warning: the same text for many outcomes, or in many cells, stands once."""
    groups: dict[tuple[str, ...], list[Notice]] = {}
    for notice in notices:
        about, note = notice.about, notice.note
        key = (note.code, about.outcome, about.model) if about.cell else (note.code, note.message)
        groups.setdefault(key, []).append(notice)
    lines = []
    for group in groups.values():
        first = group[0]
        names = dict.fromkeys(
            own.about.outcome + f" ({own.about.model})" * bool(own.about.model) for own in group
        )
        subject = short_list([name.strip() for name in names if name])
        if first.about.cell:
            cells = {tuple(own.about.cell.values()) for own in group}
            where = ", ".join(f"{name[3:]} {level}" for name, level in first.about.cell.items())
            subject = (
                f"{subject} in {where}"
                if len(cells) == 1
                else f"{subject} in {len(cells):,} cells, such as {where}"
            )
        lines.append(f"{subject.strip()}: {first.note.message}" if subject else first.note.message)
    return lines


def failure_lines(results: Results) -> list[str]:
    """One line for each outcome and reason that estimates could not be made."""
    lines = []
    for (outcome, status), rows in grouped(
        results.failures, lambda row: (row["outcome"], row["status"])
    ).items():
        places = dict.fromkeys(
            ", ".join(filter(None, [cell_name(results, row), f"{row['domain']} {row['level']}".strip()]))
            for row in rows
        )
        where = f" ({short_list([f'[{place}]' for place in places], 3)})" if all(places) else ""
        meaning = STATUS_MEANINGS.get(status, status.replace("_", " "))
        lines.append(f"{outcome}: {counted(len(rows), 'row')} with status {status}: {meaning}{where}.")
    return lines
