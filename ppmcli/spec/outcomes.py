"""An entry of the spec's `outcomes`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from pydantic_core import PydanticKnownError

from ppmcli.catalog.models import MODELS
from ppmcli.spec import limits
from ppmcli.spec.fields import Condition, Distinct, KeyFault, Many, Name, Section, Term, Text, Whole


def _in_catalog(name: Any) -> Any:
    if not isinstance(name, str) or name not in MODELS:
        raise PydanticKnownError("literal_error", {"expected": ", ".join(map(repr, MODELS))})
    return name


ModelName = Annotated[
    str, BeforeValidator(_in_catalog), WithJsonSchema({"enum": list(MODELS), "type": "string"})
]


class OutcomeSpec(Section):
    """A variable to estimate. Its name alone will do."""

    name: Name = Field(description="The column.")
    label: Name | None = Field(None, description="Its name in the results, where a column is listed twice.")
    model: Annotated[Distinct[ModelName], Field(min_length=1)] | None = Field(
        None, description="The default is binary for two values, and else normal."
    )
    predictors: Annotated[Many[Term], Field(min_length=1)] | None = Field(
        None, description="The default is the top-level list."
    )
    transform: Literal["none", "log", "sqrt", "cbrt"] = Field(
        "none", description="The scale on which the normal and cluster models work."
    )
    missing_when: Condition | None = Field(None, description="Where this holds, the value counts as missing.")
    zeros: Literal["exclude", "two_part"] | None = Field(
        None, description="What the gamma model does with zeros. The default is exclude."
    )
    event: Text | None = Field(None, description="The value that counts as 1 in the binary model.")
    knots: Annotated[Whole, Field(ge=1, le=limits.KNOTS)] | None = Field(
        None, description="The knots of the spline cluster models. The default is 19."
    )
    benchmark: float | None = Field(None, description="A published mean or a threshold to compare with.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return value if isinstance(value, dict | OutcomeSpec) else {"name": value}

    @model_validator(mode="after")
    def _fits_models(self) -> Self:
        models = set(self.model or ["normal" if self.event is None else "binary"])
        for key in ("zeros", "event", "knots", "transform"):
            owners = [model.name for model in MODELS.values() if key in model.keys]
            if getattr(self, key) != type(self).model_fields[key].default and models.isdisjoint(owners):
                raise KeyFault(
                    f"This applies only to model {', '.join(owners)}. Change `model` or remove it", key
                )
        if "binary" in models and ("gamma" in models or self.transform != "none"):
            raise KeyFault(
                "A binary outcome can't also be gamma or transformed. List it twice instead", "model"
            )
        return self
