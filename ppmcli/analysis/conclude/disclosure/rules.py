"""Every threshold of disclosure control, and what it says of one group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ppmcli.analysis.tallies import Tally, united
from ppmcli.spec.disclosure import FEWEST_UNITS
from ppmcli.spec.root import Spec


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
        """For comparisons and quantity rates, which need three units in every run."""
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
