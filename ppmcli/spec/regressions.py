"""An entry of the spec's `regressions`."""

from typing import Annotated, Literal

from pydantic import Field

from ppmcli.spec.fields import Many, Name, Section, Term
from ppmcli.spec.outcomes import EventValue


class RegressionSpec(Section):
    """A linear regression, or a probit regression of an outcome with two values."""

    outcome: Name = Field(description="The column to explain.")
    label: Name | None = Field(None, description="Its name in the results, where an outcome is listed twice.")
    model: Literal["normal", "binary"] | None = Field(
        None, description="Linear or probit. The default is binary for two values, and else normal."
    )
    event: EventValue | None = Field(
        None, description="The value, or values, that count as 1 in a probit regression."
    )
    terms: Annotated[Many[Term], Field(min_length=1)] = Field(description="The model of interest.")
    auxiliary: Annotated[Many[Term], Field(min_length=1)] | None = Field(
        None,
        description="Other terms that predict the outcome. The default is the predictors that are not terms.",
    )

    @property
    def name(self) -> str:
        """In the results."""
        return self.label or self.outcome
