"""Which groups are withheld: those that break a rule, and those that would give them away by subtraction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ppmcli.analysis.disclosure.rules import Rules
from ppmcli.analysis.disclosure.tallies import Sheet, Tally, united
from ppmcli.analysis.tables import By

Subgroup = tuple[str, str]  # a domain and its level
WHOLE = "", ""


@dataclass(frozen=True)
class Verdict:
    """On one outcome in one cell. It holds for every model, statistic and weighting alike."""

    whole: bool
    coefficients: bool
    subgroups: frozenset[Subgroup]
    pairs: int  # groups that are shown though they rest on two answers

    def withholds(self, domain: str = "", level: str = "") -> bool:
        return self.whole or (domain, level) in self.subgroups


class Groups:
    def __init__(self, sheets: Iterable[Sheet], rules: Rules, columns: Mapping[str, str]) -> None:
        """`columns` gives each outcome's column."""
        self.rules = rules
        self._sheets: dict[str, dict[By, list[Sheet]]] = {}
        for sheet in sheets:
            self._sheets.setdefault(sheet.outcome, {}).setdefault(sheet.by, []).append(sheet)
        self.verdicts = {
            (outcome, by): _verdict(found, rules)
            for outcome, cells in self._sheets.items()
            for by, found in cells.items()
        }
        for outcome, cells in self._sheets.items():
            if () not in cells:
                self.verdicts[outcome, ()] = self._over_cells(outcome)
        self._columns = {
            (columns.get(outcome, outcome).casefold(), by)
            for (outcome, by), verdict in self.verdicts.items()
            if verdict.whole
        }

    def of(self, outcome: str, by: By) -> Verdict:
        if (outcome, by) not in self.verdicts:
            raise LookupError(
                f"No task tallied the respondents of '{outcome}', so its rows can't be cleared."
            )
        return self.verdicts[outcome, by]

    def withholds_column(self, name: str, by: By) -> bool:
        return (name.casefold(), by) in self._columns

    def _over_cells(self, outcome: str) -> Verdict:
        """For figures of the whole file. They are sums over the cells, so here the sum gives way."""
        cells = self._sheets[outcome]
        hidden = [sheets for by, sheets in cells.items() if self.verdicts[outcome, by].whole]
        # Tasks tally an outcome in the same order in every cell.
        whole = any(
            self.rules.exposes(united(sheets[at].whole for sheets in hidden if at < len(sheets)))
            for at in range(max(map(len, hidden), default=0))
        )
        subgroups = frozenset(
            subgroup
            for by, sheets in cells.items()
            for sheet in sheets
            for subgroup, tally in _subgroups(sheet)
            if tally.respondents and self.verdicts[outcome, by].withholds(*subgroup)
        )
        return Verdict(whole, whole, subgroups, 0)


def _subgroups(sheet: Sheet) -> list[tuple[Subgroup, Tally]]:
    return [
        ((domain, level), tally)
        for domain, levels in sheet.domains.items()
        for level, tally in levels.items()
        if level is not None
    ]


def _verdict(sheets: Sequence[Sheet], rules: Rules) -> Verdict:
    if any(rules.exposes(sheet.whole) for sheet in sheets):
        return Verdict(True, True, frozenset(), 0)
    coefficients = any(rules.exposes(tally) for sheet in sheets for tally in sheet.terms)
    groups = [group for sheet in sheets for group in _subgroups(sheet)]
    hidden = {subgroup for subgroup, tally in groups if rules.exposes(tally)}
    for domain in sheets[0].domains:
        while partner := _partner(domain, sheets, hidden, rules):
            hidden.add(partner)
    if rules.asked_for or coefficients:
        # The estimate of a subgroup without respondents is a sum of coefficients.
        hidden |= {subgroup for subgroup, _ in groups} - {key for key, tally in groups if tally.respondents}
    groups += [(WHOLE, sheet.whole) for sheet in sheets]
    pairs = {key for key, tally in groups if 2 in (tally.respondents, tally.contributors)}
    return Verdict(False, coefficients, frozenset(hidden), len(pairs - hidden))


def _partner(domain: str, sheets: Sequence[Sheet], hidden: set[Subgroup], rules: Rules) -> Subgroup | None:
    """One more subgroup to withhold, if the cell less its shown subgroups would break a rule.

    It is the smallest that is enough or, if none is, the largest.
    """
    for sheet in sheets:
        levels: Mapping[str | None, Tally] = sheet.domains.get(domain, {})
        shown = {
            name: tally for name, tally in levels.items() if name is not None and (domain, name) not in hidden
        }
        rest = united(tally for name, tally in levels.items() if name not in shown)
        if shown and rules.exposes(rest):
            # By counts alone, so that the choice says as little as possible of the answers.
            ranked = sorted(shown, key=lambda name: shown[name].respondents)
            enough = (name for name in ranked if not rules.exposes(united([rest, shown[name]])))
            return domain, next(enough, ranked[-1])
    return None
