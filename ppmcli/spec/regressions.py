"""An entry of the spec's `regressions`."""

from typing import Annotated

from pydantic import Field

from ppmcli.spec.fields import Many, Name, Section, Term, Text


class RegressionSpec(Section):
    """A linear regression, or a probit regression of an outcome with two values."""

    outcome: Name = Field(description="The column to explain.")
    label: Name | None = Field(None, description="Its name in the results, where an outcome is listed twice.")
    event: Text | None = Field(None, description="The value that counts as 1 in a probit regression.")
    terms: Annotated[Many[Term], Field(min_length=1)] = Field(description="The model of interest.")
    auxiliary: Annotated[Many[Term], Field(min_length=1)] | None = Field(
        None,
        description="Other terms that predict the outcome. The default is the predictors that are not terms.",
    )
