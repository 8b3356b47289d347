"""The loop that the binary, gamma and cluster samplers share, and their one rule for running longer.

1. A run is judged by the worst R-hat and the least effective sample size of the parameters that it watches.
2. While R-hat is above 1.05 or too few draws are effective, the run is made longer. The factor is the one that
   should give 1.2 times the wanted effective draws, kept between 1.4 and 2.5.
3. At the cap on its length, a run is `not_converged` if R-hat is still above 1.05 or the effective draws are
   below the fewest that will do.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic
from ppmcli.errors import Note

RHAT_LIMIT = 1.05
Drawn = TypeVar("Drawn")


@dataclass(frozen=True)
class Run(Generic[Drawn]):
    """What a sampler drew, and how well its chains mixed."""

    drawn: Drawn
    length: int  # in the sampler's unit: sweeps, or a multiple of its first run
    checks: Mapping[str, tuple[float, float]]  # each parameter's R-hat and effective sample size
    status: Status = Status.OK

    @property
    def rhat(self) -> float:
        return max(rhat for rhat, _ in self.checks.values())

    @property
    def effective(self) -> float:
        return min(effective for _, effective in self.checks.values())

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(
            Diagnostic(f"{measure}:{name}", float(value))
            for name, values in self.checks.items()
            for measure, value in zip(("rhat", "ess"), values, strict=True)
        )

    def notes(self, advice: str = "Raise `mcmc.thin`.") -> tuple[Note, ...]:
        message = f"The sampler's chains disagree, even after longer runs. {advice}"
        return () if self.status == Status.OK else (Note(self.status, message),)


def run_until_mixed(
    run: Run[Drawn], lengthen: Callable[[Run[Drawn], int], Run[Drawn]], cap: int, fewest: int, wanted: int = 0
) -> Run[Drawn]:
    """Go on from a first `run`. `lengthen(run, length)` gives a run of that length.

    `wanted` effective draws are aimed at, if that is more than the `fewest` that will do.
    """
    wanted = max(wanted, fewest)
    while run.length < cap and (run.rhat > RHAT_LIMIT or run.effective < wanted):
        factor = min(max(1.2 * wanted / run.effective, 1.4), 2.5)
        run = lengthen(run, min(cap, math.ceil(run.length * factor)))
    failed = run.rhat > RHAT_LIMIT or run.effective < fewest
    return replace(run, status=Status.NOT_CONVERGED if failed else Status.OK)
