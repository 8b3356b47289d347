"""Which groups are withheld: those that break a rule, and those that would give them away by subtraction."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ppmcli.analysis.conclude.disclosure.rules import Rules
from ppmcli.analysis.tables import By
from ppmcli.analysis.tallies import Sheet, Tally, Use, united

Subgroup = tuple[str, str]  # a domain and its level
WHOLE = "", ""


@dataclass(frozen=True)
class Verdict:
    """What is withheld of one outcome in one cell, for every model, statistic and weighting alike."""

    whole: bool = False  # and then all the rest too
    subgroups: frozenset[Subgroup] = frozenset()
    coefficients: frozenset[Use] = frozenset()
    steps: frozenset[str] = frozenset()
    pairs: int = 0  # groups that are shown though they rest on two answers

    def withholds(self, domain: str, level: str) -> bool:
        return self.whole or (domain, level) in self.subgroups


class Verdicts:
    def __init__(self, sheets: Iterable[Sheet], rules: Rules, columns: Mapping[str, str]) -> None:
        """`columns` gives each outcome's column."""
        outcomes: dict[str, dict[By, list[Sheet]]] = {}
        for sheet in sheets:
            outcomes.setdefault(sheet.outcome, {}).setdefault(sheet.by, []).append(sheet)
        self.rules, self.verdicts = rules, dict[tuple[str, By], Verdict]()
        for outcome, cells in outcomes.items():
            verdicts = {by: _verdict(of_cell, rules) for by, of_cell in cells.items()}
            if () not in cells:
                verdicts[()] = _over_cells(cells, verdicts, rules)
            self.verdicts |= {(outcome, by): verdict for by, verdict in verdicts.items()}
        self._columns = {
            (columns.get(outcome, outcome).casefold(), by)
            for (outcome, by), verdict in self.verdicts.items()
            if verdict.whole
        }
        self._cells = {by for _, by in self._columns}

    def of(self, outcome: str, by: By) -> Verdict:
        if (outcome, by) not in self.verdicts:
            raise LookupError(
                f"No task tallied the respondents of '{outcome}', so its rows can't be cleared."
            )
        return self.verdicts[outcome, by]

    def withholds_any(self, by: By) -> bool:
        return by in self._cells

    def withholds_column(self, name: str, by: By) -> bool:
        return (name.casefold(), by) in self._columns


def _verdict(sheets: Sequence[Sheet], rules: Rules) -> Verdict:
    if any(rules.exposes(sheet.whole) for sheet in sheets):
        return Verdict(whole=True)
    coefficients = frozenset(sheet.use for sheet in sheets if any(map(rules.exposes, sheet.terms)))
    steps = frozenset(_steps([sheet for sheet in sheets if sheet.use is Use.STEPS], rules))
    sheets = [sheet for sheet in sheets if sheet.use is Use.ESTIMATES]
    groups = [group for sheet in sheets for group in _subgroups(sheet)]
    hidden = {subgroup for subgroup, tally in groups if rules.exposes(tally)}
    for domain in dict.fromkeys(domain for sheet in sheets for domain in sheet.domains):
        while partner := _partner(domain, sheets, hidden, rules):
            hidden.add(partner)
    if rules.asked_for or Use.ESTIMATES in coefficients:
        # The estimate of a subgroup without respondents is a sum of coefficients.
        hidden |= {key for key, _ in groups} - {key for key, tally in groups if tally.respondents}
    groups += [(WHOLE, sheet.whole) for sheet in sheets]
    pairs = {key for key, tally in groups if 2 in (tally.respondents, tally.contributors)}
    return Verdict(False, frozenset(hidden), coefficients, steps, len(pairs - hidden))


def _subgroups(sheet: Sheet) -> list[tuple[Subgroup, Tally]]:
    return [
        ((domain, level), tally)
        for domain, levels in sheet.domains.items()
        for level, tally in levels.items()
        if level is not None
    ]


def _partner(domain: str, sheets: Sequence[Sheet], hidden: set[Subgroup], rules: Rules) -> Subgroup | None:
    """One more subgroup to withhold, if the cell less its shown subgroups would break a rule.

    It is the one with the fewest respondents that is enough or, if none is, the one with the most.
    """
    for levels in (sheet.domains[domain] for sheet in sheets if domain in sheet.domains):
        shown = {
            name: tally
            for name, tally in levels.items()
            if name is not None and (domain, name) not in hidden and tally.respondents
        }
        rest = [tally for name, tally in levels.items() if name not in shown]
        if shown and rules.exposes_sum(rest):
            ranked = sorted(shown, key=lambda name: shown[name].respondents)
            enough = (name for name in ranked if not rules.exposes_sum([*rest, shown[name]]))
            return domain, next(enough, ranked[-1])
    return None


def _steps(sheets: Sequence[Sheet], rules: Rules) -> Iterator[str]:
    """The withheld steps of a running mean.

    Two steps that are shown give the mean of those who came between them, and the cell's own mean is a last step.
    """
    curves = [levels for sheet in sheets for levels in sheet.domains.values()]
    labels = [label for label in next(iter(curves), ()) if label is not None]
    if any(rules.exposes(levels[None]) for levels in curves):
        yield from labels  # each row gives the last step's mean, which differs from the cell's by these units
        return
    to_come = [
        list(accumulate(map(levels.__getitem__, reversed(labels)), _added, initial=Tally()))
        for levels in curves
    ]
    since = [Tally()] * len(curves)
    for done, label in enumerate(labels, 1):
        since = [_added(tally, levels[label]) for tally, levels in zip(since, curves, strict=True)]
        if any(map(rules.exposes, [*since, *(later[len(labels) - done] for later in to_come)])):
            yield label
        else:
            since = [Tally()] * len(curves)


def _added(first: Tally, second: Tally) -> Tally:
    return united([first, second])


def _over_cells(cells: Mapping[By, Sequence[Sheet]], verdicts: Mapping[By, Verdict], rules: Rules) -> Verdict:
    """For figures of the whole file. They are sums over the cells, so here the sum gives way."""
    hidden = [sheets for by, sheets in cells.items() if verdicts[by].whole]
    subgroups = frozenset(
        subgroup
        for by, sheets in cells.items()
        for sheet in sheets
        for subgroup, tally in _subgroups(sheet)
        if sheet.use is Use.ESTIMATES and tally.respondents and verdicts[by].withholds(*subgroup)
    )
    sums = ([_widest(sheets, weighted) for sheets in hidden] for weighted in (False, True))
    return Verdict(any(map(rules.exposes_sum, sums)), subgroups)


def _widest(sheets: Sequence[Sheet], weighted: bool) -> Tally:
    """The tally of all a cell's reports, and not only of those that a model uses."""
    return max((sheet.whole for sheet in sheets if sheet.weighted == weighted), default=Tally())
