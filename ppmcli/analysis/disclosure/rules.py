"""Every threshold of disclosure control, and what it says of one group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.disclosure.tallies import Tally, united
from ppmcli.arrays import Floats
from ppmcli.data.column import Column, number_text
from ppmcli.spec.root import Spec

# The mean and standard error of fewer values than this give those values back.
FEWEST_UNITS = 3


@dataclass(frozen=True, repr=False)
class Rules:
    """The defaults protect a lone respondent, and no more."""

    asked_for: bool = False  # the spec has a `disclosure` section
    min_respondents: int = 2
    p_percent: float = 0.0

    @classmethod
    def of(cls, spec: Spec) -> "Rules":
        section = spec.disclosure
        return cls(True, section.min_respondents, section.p_percent or 0.0) if section else cls()

    @property
    def fewest_units(self) -> int:
        """For comparisons, quantity rates and labels, which need three units in every run."""
        return max(FEWEST_UNITS, self.min_respondents)

    def exposes(self, tally: Tally) -> bool:
        """Whether a group's figures would tell too much. Those of a group without respondents tell nothing."""
        rest = tally.total - tally.largest - tally.second
        return (
            0 < tally.respondents < self.min_respondents
            or 0 < tally.contributors < min(FEWEST_UNITS, self.min_respondents)
            or 100 * max(rest, 0.0) < self.p_percent * tally.largest
        )

    def exposes_sum(self, parts: Sequence[Tally]) -> bool:
        """Whether a reader who has only the sum of these groups learns too much. Two lone answers hide neither."""
        together = united(parts)
        strict = replace(self, min_respondents=self.fewest_units)
        return self.exposes(together) or (strict.exposes(together) and any(map(self.exposes, parts)))

    def may_guess_event(self, column: Column, answers: Floats) -> bool:
        """A guessed event stands in every label. It is 1 or the highest value, which may be a firm's amount."""
        if column.is_text or not answers.size or 1 in answers:
            return True
        highest = answers.max()
        is_code = highest in range(10) or number_text(float(highest)) in column.value_labels
        return is_code or int(np.count_nonzero(answers == highest)) >= self.fewest_units
