"""The `measurement_error` section of the spec."""

from typing import Self

from pydantic import Field, model_validator

from ppmcli.spec.fields import Many, Name, Section, Term


class MeasurementErrorSpec(Section):
    """Response depends on a variable that the frame holds only with error."""

    auxiliary: Name = Field(description="The numeric column that is known for everyone, with error.")
    true_value: Name = Field(description="What the auxiliary stands for, known for respondents only.")
    outcomes: Many[Name] = Field([], description="Other numeric outcomes, imputed with the true value.")
    covariates: Many[Term] = Field([], description="Terms that are known for everyone, without error.")

    @property
    def measured(self) -> tuple[str, ...]:
        """The columns whose means are estimated: the true value, then the other outcomes."""
        return (self.true_value, *self.outcomes)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [self.auxiliary, *self.measured]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(
                    f"'{name}' is named more than once among auxiliary, true_value and outcomes. "
                    "Give each column one role; the true value's mean is estimated anyway"
                )
        return self
