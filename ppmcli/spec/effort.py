"""The `effort` section of the spec."""

from typing import Annotated

from pydantic import Field

from ppmcli.spec.fields import Distinct, Name, Section

MOST_STEPS = 400  # more than the days of a year


class EffortSpec(Section):
    """Each outcome's estimate as respondents came in."""

    column: Name = Field(description="The effort that each response took: a number of attempts, or a date.")
    steps: Annotated[Distinct[Name], Field(min_length=1, max_length=MOST_STEPS)] | None = Field(
        None, description="Where to cut the curve. The default is each value. The last is always added."
    )
