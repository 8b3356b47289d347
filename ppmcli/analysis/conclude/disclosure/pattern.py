"""Which figures are withheld, and which others go with them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ppmcli.analysis.conclude.disclosure.rules import Rules
from ppmcli.analysis.tables import By
from ppmcli.analysis.tallies import (
    COMPARISON,
    CONTROL,
    LEVELS,
    MAIN,
    PROXY,
    RATIO,
    REGRESSION,
    STEPS,
    UNWEIGHTED,
    Secrets,
    Sheet,
)


class Figure(NamedTuple):
    """All that one part of a question's results shows of one group, for every model and lambda."""

    question: str
    part: str
    by: By
    domain: str = ""
    level: str = ""


class Pattern:
    def __init__(
        self, sheets: Sequence[Sheet], secrets: Sequence[Secrets], related: Iterable[set[str]], rules: Rules
    ) -> None:
        """Each of `related` holds columns of which one follows from the others."""
        self.rules = rules
        self.hidden: set[Figure] = set()
        self.broken: set[Figure] = set()  # those that break a rule themselves
        self.empty: set[Figure] = set()  # subgroups without respondents
        self.pairs: set[Figure] = set()  # those that rest on two answers
        self.causes: dict[Figure, set[str]] = {}  # the terms for which coefficients are withheld
        self.counted = {question for one in secrets for question in one.counted}
        self.labels = {label for one in secrets for label in one.labels}
        self._controls = {(sheet.part, sheet.by) for sheet in sheets if sheet.part.startswith(CONTROL)}
        self._questions, self._of_column, self._cells = {"": ""}, dict[str, set[str]](), set[tuple[str, By]]()
        for sheet in sheets:
            subject = sheet.subject
            self._questions |= {subject.outcome: subject.question, subject.question: subject.question}
            self._cells.add((subject.question, sheet.by))
            if sheet.part == MAIN:
                self._of_column.setdefault(subject.column.casefold(), set()).add(subject.question)
        # A question is withheld wherever one of its sources is.
        self._sources = {question: {question} for question in self._questions.values()}
        for one in secrets:
            for question, columns in one.counted.items():
                self._sources.setdefault(question, {question}).update(self._asking(columns))
        for questions in map(self._asking, related):
            for question in questions:
                self._sources[question] |= questions
        for question, own in self._sources.items():
            for sources in (sources for sources in self._sources.values() if question in sources):
                sources |= own

    def question(self, outcome: str, by: By | None = None) -> str:
        """Raises LookupError for figures that no sheet describes."""
        question = self._questions.get(outcome)
        if question is None or (outcome and by and (question, by) not in self._cells):
            raise LookupError(
                f"No task tallied the respondents of '{outcome}', so its rows can't be cleared."
            )
        return question

    def knows(self, outcome: str) -> bool:
        return outcome in self._questions

    def withholds(self, outcome: str, part: str, by: By, domain: str = "", level: str = "") -> bool:
        question = self.question(outcome, by)
        if not (self.hidden or domain):
            return False
        figure = Figure(question, part, by, domain, level)
        return self.has(figure) or (bool(domain) and self._is_guess(figure))

    def withholds_any(self, by: By) -> bool:
        return any(Figure(question, MAIN, by) in self.hidden for question in self._sources)

    def withholds_column(self, column: str, by: By, domain: str = "", level: str = "") -> bool:
        questions = self._of_column.get(column.casefold(), ())
        return any(self.has(Figure(question, MAIN, by, domain, level)) for question in questions)

    def withholds_control(self, by: By) -> bool:
        return any(self.has(Figure("", part, by)) for part, cell in self._controls if cell == by)

    def hides_counts(self, row: Any) -> bool:
        """Whether the counts of a row that is withheld must go too."""
        domain = getattr(row, "domain", "")
        return self.question(row.outcome) in self.counted or (
            bool(domain) and self._hides_levels(row.by, domain)
        )

    def has(self, figure: Figure) -> bool:
        if not (hidden := self.hidden):
            return False
        question, part, by, domain, level = figure
        for source in self._sources[question]:
            if (source, MAIN, by, "", "") in hidden or (source, part, by, domain, level) in hidden:
                return True
            if part == STEPS:
                if (source, STEPS, by, "", "") in hidden:
                    return True
            elif (source, MAIN, by, domain, level) in hidden:
                return True
        if part.startswith((RATIO, COMPARISON, CONTROL, LEVELS)):
            return self.withholds_column(part.partition(":")[2], by, domain, level)
        if part in (PROXY, REGRESSION):
            return self.has(Figure(question, UNWEIGHTED, by))
        return bool(domain) and self._hides_levels(by, domain)

    def _hides_levels(self, by: By, domain: str) -> bool:
        """Whether the numbers of units in a domain's levels would tell the answers of too few."""
        if ("", LEVELS + domain, by, "", "") in self.hidden:
            return True
        return self.rules.asked_for and self.withholds_column(domain, by)

    def _is_guess(self, figure: Figure) -> bool:
        """The estimate of a subgroup without respondents is a sum of coefficients."""
        return figure._replace(part=MAIN) in self.empty and (
            self.rules.asked_for or self.has(Figure(figure.question, PROXY, figure.by))
        )

    def _asking(self, columns: Iterable[str]) -> set[str]:
        return {question for column in columns for question in self._of_column.get(column.casefold(), ())}
