"""The spec's `ratios` and `differences`."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field, model_validator

from ppmcli.errors import suggestion
from ppmcli.spec.fields import KeyFault, Name, Section, Text


class RatioSpec(Section):
    """The total of an outcome over the total of a column."""

    numerator: Name = Field(description="An outcome, by its name in the results.")
    denominator: Name = Field(description="A numeric column.")


class DifferenceSpec(Section):
    """The gaps between the subgroups of a domain. Its name alone will do."""

    domain: Name = Field(description="One of `domains`.")
    versus: Text | None = Field(None, description="The level to compare with. The default is the first.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return value if isinstance(value, dict | DifferenceSpec) else {"domain": value}


def check_statistics(
    ratios: Sequence[RatioSpec],
    differences: Sequence[DifferenceSpec],
    outcomes: list[str],
    domains: list[str],
) -> None:
    """`outcomes` are the names of those in `outcomes` and `weighting`."""
    pairs = [(ratio.numerator.casefold(), ratio.denominator.casefold()) for ratio in ratios]
    for index, (ratio, pair) in enumerate(zip(ratios, pairs, strict=True)):
        if pair[0] not in map(str.casefold, outcomes):
            fix = suggestion(ratio.numerator, outcomes) or " Add it to `outcomes`"
            raise KeyFault(f"'{ratio.numerator}' is no outcome.{fix}", "ratios", index, "numerator")
        if pair in pairs[:index]:
            raise KeyFault("This ratio is listed twice. Remove one", "ratios", index)
    if differences and not outcomes:
        raise KeyFault("Only `outcomes` and `weighting` have differences. Add an outcome", "differences")
    for index, difference in enumerate(differences):
        if difference.domain.casefold() not in map(str.casefold, domains):
            fix = suggestion(difference.domain, domains) or " Add it to `domains`"
            raise KeyFault(f"'{difference.domain}' is no domain.{fix}", "differences", index)
