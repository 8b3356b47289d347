"""The `data` section of the spec."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ppmcli.spec.fields import Condition, Many, Name, Section, Text

Format = Literal["csv", "tsv", "txt", "sas7bdat", "xpt", "dta", "sav", "zsav", "por", "parquet", "xlsx"]


class FileSpec(Section):
    """A file and how to read it. What is not given is detected."""

    path: Name | None = Field(None, description="The file, relative to the spec's folder.")
    format: Format | None = Field(None, description="The file's format, where its name doesn't tell.")
    encoding: Name | None = Field(None, description="The text encoding, such as utf-8 or cp1252.")
    delimiter: Text | None = Field(None, description="What separates the fields of a text file.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of a text file.")
    sheet: Name | None = Field(None, description="The sheet of an xlsx file, by name or number from 1.")
    catalog: Name | None = Field(None, description="The sas7bcat file with a SAS file's value labels.")


class JoinSpec(FileSpec):
    """A file that is left-joined to the main one."""

    path: Name = Field(description="The file, relative to the spec's folder.")
    key: Annotated[Many[Name], Field(min_length=1)] = Field(
        description="The column or columns that identify a row in both files."
    )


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
