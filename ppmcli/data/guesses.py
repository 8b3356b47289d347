"""Guessing each column's part in an analysis, from its name, label and values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.data.codes import matches
from ppmcli.data.column import Column
from ppmcli.data.profile import Profile

MOST_OUTCOMES = 3
MOST_PREDICTORS = 5
_MOST_LEVELS = 12
_ENOUGH_ROWS = 50_000  # to rank the predictors by

# Best first.
_WEIGHTS = (
    r"(base|design|sampl\w*|samp)[ _.]?(weight|wg?t)|^[bd]wg?t$|^wtint",
    r"wgt|^wt|wt\d*$|^pw$|[a-z_.]weight|weight[_.]|gewicht|poids",
    r"^weights?$|^w$",
)
_BODY_WEIGHT = r"birth|body|_kg|_lb|\bkg\b|\blbs?\b|pound|gram|^bmx"
_STRATA = r"strat(a|um)|stra$|^strat$|^v(ar)?str|schicht"
_CLUSTERS = r"psu($|[_.\d]|id)|cluster|^secu$"
_FPC = r"^fpc|^pop_?size$"
_IDENTIFIER = (
    r"^id($|[_.\d]|nr|no|ent)|[_.]id$|^(case|resp|pers|person|hh|unit|p)id$|^seqn$|^sampl$|^column_1$"
)
_CODED = r"region|^state|county|industry|activity|sector|nace|naics|occup|race|ethn|marital|code$"
_BACKGROUND = r"\b(age|time|month|year|date|latitude|longitude)\b"
_STATUSES = {  # tried in this order
    "unknown": r"unknown|undetermined",
    "ineligible": r"ineligible|not eligible|out.of.scope|closed|vacant|deceased",
    "nonrespondent": r"non.?respon|no.respon|refus|no(n|t)?.?contact|not.at.home|incomplete|no.answer",
    "respondent": r"respond|response|complete|interview",
}


@dataclass
class Guess:
    """A starting point for a spec. Columns that a spec could not use as they stand are left out."""

    rows: int
    missing: dict[str, list[str]] = field(default_factory=dict)
    design: dict[str, str] = field(default_factory=dict)
    replicates: list[str] = field(default_factory=list)
    replicate_method: str | None = None
    replicate_glob: str | None = None
    status: str | None = None
    statuses: dict[str, list[str]] = field(default_factory=dict)
    outcomes: list[Column] = field(default_factory=list)
    other_outcomes: list[str] = field(default_factory=list)
    predictors: list[Column] = field(default_factory=list)
    other_predictors: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)


def guess_roles(profiled: Sequence[tuple[Profile, Column]]) -> Guess:
    guess = Guess(rows=len(profiled[0][1].values))
    if not guess.rows:
        return guess
    uses = Counter(profile.name for profile, _ in profiled)
    usable = [
        (profile, column)
        for profile, column in profiled
        if profile.type in ("number", "text") and uses[profile.name] == 1
    ]
    complete = [column for profile, column in usable if not profile.missing]
    _guess_design(guess, complete)
    if guess.replicates:
        prefix = guess.replicates[0].rstrip("0123456789")
        caught = {name for name in uses if name.lower().startswith(prefix.lower())}
        if caught - {guess.design.get("weight")} == set(guess.replicates) and prefix.isidentifier():
            guess.replicate_glob = f"{prefix}*"
    eligible, answered = _guess_response(guess, complete)
    taken = {*guess.design.values(), *guess.replicates, guess.status}
    candidates = []
    for profile, column in usable:
        if column.name in taken or profile.distinct < 2 or _is_structural(column):
            continue
        if codes := profile.likely_missing_codes:
            guess.missing[column.name] = codes
            column = replace(column, values=np.where(matches(column, codes), np.nan, column.values))
        candidates.append(replace(column, values=column.values[eligible]))
    _guess_model(guess, candidates, answered[eligible])
    return guess


def _named(pattern: str, columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if re.search(pattern, column.name, re.IGNORECASE)]


def _distinct(values: Floats) -> Floats:
    return np.unique(values[~np.isnan(values)])


def _is_structural(column: Column) -> bool:
    """An identifier, or a design column that was not chosen."""
    values = _distinct(column.values)
    running = len(values) == len(column.values) > 20 and (np.diff(values) == 1).all()
    design = "|".join([_IDENTIFIER, _STRATA, _CLUSTERS, _FPC, r"^wt|wgt|incl\w*[._]?prob"])
    return bool(running or _named(design, [column]))


def _guess_design(guess: Guess, columns: list[Column]) -> None:
    amounts = [c for c in columns if not c.is_text and c.values.min() >= 0 and c.values.max() > 0]
    guess.replicates, guess.replicate_method = _replicates(amounts)
    weights = [
        column
        for pattern in _WEIGHTS
        for column in _named(pattern, amounts)
        if column.name not in guess.replicates
        and not re.search(_BODY_WEIGHT, f"{column.name} {column.label}", re.IGNORECASE)
    ]
    if weights:  # a base weight is never zero
        guess.design["weight"] = min(weights, key=lambda column: not column.values.all()).name
    else:
        guess.replicate_method = None
    if guess.replicate_method:
        return
    varied = [column for column in columns if len(_distinct(column.values)) > 1]
    strata, cluster = (next(iter(_named(pattern, varied)), None) for pattern in (_STRATA, _CLUSTERS))
    guess.design |= {key: column.name for key, column in (("strata", strata), ("cluster", cluster)) if column}
    stratum = strata.categories()[0] if strata else np.zeros(guess.rows, dtype=int)
    psu = cluster.categories()[0] if cluster else np.arange(guess.rows)
    psus = np.bincount(np.unique(stratum * guess.rows + psu) // guess.rows)
    census = np.zeros(len(psus), dtype=bool)
    for column in _named(_FPC, amounts)[:1]:
        size = column.values[np.unique(stratum, return_index=True)[1]]
        if (size[stratum] == column.values).all() and ((size >= psus).all() or size.max() < 1):
            guess.design["fpc"] = column.name
            census = size == psus
    if ((psus == 1) & ~census).any() and (strata or cluster):
        guess.design["lonely_psu"] = "adjust"


def _replicates(amounts: list[Column]) -> tuple[list[str], str | None]:
    """A numbered series of weights, and its method if the names or the zeros tell."""
    series: dict[str, list[Column]] = {}
    for column in _named(r"(rep|brr|jk|jack|boot|bs|wg?t|weight)\D*\d+$", amounts):
        series.setdefault(column.name.rstrip("0123456789").lower(), []).append(column)
    prefix = max(series, key=lambda prefix: len(series[prefix]), default="")
    columns = series.get(prefix, [])
    if len(columns) < 8:
        return [], None
    method = None
    if "brr" in prefix and not columns[0].values.all():
        method = "brr"
    elif re.search("boot|bs", prefix):
        method = "bootstrap"
    elif len(columns) == 80 and prefix in ("pwgtp", "wgtp", "repwt", "repwtp"):
        method = "sdr"
    return [column.name for column in columns], method


def _guess_response(guess: Guess, columns: list[Column]) -> tuple[Mask, Mask]:
    """Who is eligible and who answered, by a column whose every value names a response status."""
    for column in _named(r"status|disposition|respon|outcome|result", columns):
        levels = column.categories()[1]
        statuses: dict[str | None, list[str]] = {}
        for level in levels[:30]:
            text = column.value_labels.get(level, level)
            found = (key for key, pattern in _STATUSES.items() if re.search(pattern, text, re.IGNORECASE))
            statuses.setdefault(next(found, None), []).append(level)
        if len(levels) <= 30 and None not in statuses and {"respondent", "nonrespondent"} <= set(statuses):
            guess.status = column.name
            order = ("respondent", "nonrespondent", "unknown", "ineligible")
            guess.statuses = {key: statuses[key] for key in order if key in statuses}
            return ~matches(column, statuses.get("ineligible", [])), matches(column, statuses["respondent"])
    return np.ones(guess.rows, dtype=bool), np.ones(guess.rows, dtype=bool)


def _is_category(column: Column) -> bool:
    if column.is_text or (column.values[:1000] % 1 > 0).any():
        return column.is_text
    values = _distinct(column.values)
    labelled = len(column.value_labels) >= len(values)
    coded = (len(values) <= 6 or bool(_named(_CODED, [column]))) and bool((values == values.round()).all())
    return labelled or coded


def _guess_model(guess: Guess, columns: list[Column], answered: Mask) -> None:
    ranked = _ranked_outcomes(columns, answered)
    for count in range(min(MOST_OUTCOMES, len(ranked)), 0, -1):
        outcomes = [column for rank, column in ranked[:count] if rank[:4] == ranked[0][0][:4]]
        outcomes = outcomes if ranked[0][1].missing.any() else outcomes[:1]
        guess.outcomes = [replace(c, values=np.where(answered, c.values, np.nan)) for c in outcomes]
        names = {column.name for column in outcomes}
        _choose_predictors(guess, [column for column in columns if column.name not in names])
        if guess.predictors:
            break
    used = {column.name for column in (*guess.outcomes, *guess.predictors)}
    guess.other_outcomes = [c.name for _, c in ranked if c.name not in used and c.missing.any()]
    guess.categorical = [
        column.name
        for column in guess.predictors
        if not column.is_text and _is_category(column) and len(_distinct(column.values)) > 2
    ]
    guess.missing = {name: codes for name, codes in guess.missing.items() if name in used}


def _ranked_outcomes(columns: list[Column], answered: Mask) -> list[tuple[tuple[int, ...], Column]]:
    """Amounts and yes/no items, those first that a fair share, but not most, left unanswered."""
    ranked = []
    for column in columns:
        values = column.values[answered]
        distinct = len(_distinct(values))
        if distinct < 2 or (distinct > 2 and column.is_text):
            continue
        known = int((~np.isnan(values)).sum())
        rank = (
            known < min(30, len(values) / 2),
            not column.missing.any(),
            2 if distinct > 2 and _is_category(column) else int(distinct <= 10),
            bool(re.search(_BACKGROUND, f"{column.name} {column.label}", re.IGNORECASE)),
            not 0.02 <= 1 - known / len(column.values) <= 0.6,
            bool((values == 0).sum() > known / 4 and distinct > 2),
            -int(np.log10(distinct)),
        )
        ranked.append((rank, column))
    return sorted(ranked, key=lambda pair: pair[0])


def _choose_predictors(guess: Guess, columns: list[Column]) -> None:
    """The most complete columns, strongest first, while the respondents can bear more terms."""
    scored = []
    for column in columns:
        strengths = [_strength(column, outcome) for outcome in guess.outcomes]
        if column.missing.mean() < 0.5 and not np.isnan(strengths).any():
            scored.append((float(np.ceil(column.missing.mean() * 10)), -float(np.mean(strengths)), column))
    scored.sort(key=lambda entry: entry[:2])
    room = min(int((~outcome.missing).sum()) for outcome in guess.outcomes) // 10
    guess.predictors, guess.other_predictors = [], []
    for gaps, _, column in scored:
        terms = len(_distinct(column.values)) - 1 if _is_category(column) else 1
        fits = gaps == scored[0][0] and terms <= room and len(guess.predictors) < MOST_PREDICTORS
        if not guess.predictors or (fits and not any(_twins(column, other) for other in guess.predictors)):
            guess.predictors.append(column)
            room -= terms
        elif not gaps:
            guess.other_predictors.append(column.name)


def _strength(column: Column, outcome: Column) -> float:
    """The share of the outcome's variance that a column explains; NaN if it could not serve."""
    rows = ~column.missing & ~outcome.missing
    x, y = column.values[rows], outcome.values[rows]
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return np.nan
    if not _is_category(column):
        step = 1 + len(x) // _ENOUGH_ROWS
        x, y = _ranks(x[::step]), _ranks(y[::step])
        return float(np.corrcoef(x, y)[0, 1] ** 2) if np.ptp(x) and np.ptp(y) else 0.0
    y = _ranks(y)
    codes, levels = column.categories(rows)
    counts = np.bincount(codes)
    rare = counts.min() < min(5, len(x) // 10) or len(levels) > len(x) / 2
    if rare or len(levels) > _MOST_LEVELS or len(levels) < len(_distinct(column.values)):
        return np.nan
    return float(np.var((np.bincount(codes, y) / counts)[codes]) / np.var(y))


def _ranks(values: Floats) -> Floats:
    _, at, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[at]


def _twins(first: Column, second: Column) -> bool:
    """Whether one column all but repeats the other."""
    return _strength(first, second) > 0.9 or _strength(second, first) > 0.9
