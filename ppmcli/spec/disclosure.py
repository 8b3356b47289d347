"""The `disclosure` section of the spec."""

from pydantic import Field, field_serializer

from ppmcli.spec.fields import Section, Whole

# The mean and standard error of fewer values than this give those values back.
FEWEST_UNITS = 3


class DisclosureSpec(Section):
    """Rules that withhold the figures of small or dominated groups."""

    min_respondents: Whole = Field(3, ge=2, description="A group with fewer respondents is withheld.")
    p_percent: float | None = Field(
        None,
        ge=1,
        le=100,
        description="An amount is withheld if, after its two largest contributions, the rest is under this "
        "percentage of the largest. Write 10 for 10%.",
    )

    @field_serializer("p_percent", when_used="json-unless-none")
    def _secret(self, _: float) -> str:
        """A reader who knew p could narrow down a withheld figure, so run.json doesn't hold it."""
        return "withheld"
