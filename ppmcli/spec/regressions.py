"""An entry of the spec's `regressions`."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from ppmcli.spec.fields import KeyFault, Many, Name, Section, Term
from ppmcli.spec.outcomes import EventValue

if TYPE_CHECKING:
    from ppmcli.spec.root import Spec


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


def check_regressions(spec: "Spec") -> None:
    if not spec.regressions:
        return
    if "bayes" not in spec.methods and "ml" not in spec.methods:
        raise KeyFault("Regressions have the methods ml and bayes. Add one of them", "methods")
    if "bayes" not in spec.methods and spec.lambdas == ["uniform"]:
        raise KeyFault("Lambda uniform needs the method bayes. Add it to `methods`", "lambda")
    seen: set[str] = set()
    for index, regression in enumerate(spec.regressions):
        if regression.name.casefold() in seen:
            message = f"'{regression.name}' is listed twice. Give each regression its own `label`"
            raise KeyFault(message, "regressions", index)
        seen.add(regression.name.casefold())
        if regression.event is not None and regression.model == "normal":
            message = "This applies only to model binary. Change `model` or remove it"
            raise KeyFault(message, "regressions", index, "event")
