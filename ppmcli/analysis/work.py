"""What one section of the spec asks for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ppmcli.analysis.facts import OutcomeFacts
from ppmcli.analysis.findings import Findings
from ppmcli.analysis.rates.roster import Item

Task = Callable[[], Findings]


@dataclass(frozen=True)
class Work:
    tasks: Iterable[Task]  # made lazily; each is picklable and holds only its own data
    count: int
    seconds: float  # a rough guess of the time on one core
    summary: Sequence[str]  # what `ppm check` says would run
    known: Findings  # what is found before any task runs
    outcomes: Mapping[str, OutcomeFacts] = field(default_factory=dict)
    models: Mapping[str, Sequence[str]] = field(
        default_factory=dict
    )  # each outcome's, the one to quote first
    items: Sequence[Item] = ()  # the questions that get response rates and comparisons
    unit: Item | None = None  # if the section says who is a unit respondent
