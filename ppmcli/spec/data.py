"""The `data` section of the spec."""

from typing import Any, Literal

from pydantic import Field, model_validator

from ppmcli.spec.fields import Condition, Many, Name, Text
from ppmcli.spec.files import FileSpec, JoinSpec


class DataSpec(FileSpec):
    """The sample: one row a unit, nonrespondents included. Codes are text, as the user typed them."""

    join: Many[JoinSpec] = Field([], description="Files to left-join on a unique key.")
    where: Condition | None = Field(None, description="The population of interest.")
    missing: dict[Name, Many[Text]] = Field({}, description="For each column, codes that mean no answer.")
    not_applicable: dict[Name, Many[Text]] = Field(
        {}, description="For each column, codes that mean not asked."
    )
    categorical: Many[Name] = Field([], description="Numeric columns that are categories.")
    numeric: Many[Name] = Field([], description="Text columns that hold amounts.")
    case_sensitive: Many[Name] = Field([], description="Text columns in which `a` and `A` are different.")
    missing_predictors: Literal["indicator", "drop", "fail"] = Field(
        "indicator", description="What to do where a predictor is missing."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return value if isinstance(value, dict | DataSpec) else {"path": value}
