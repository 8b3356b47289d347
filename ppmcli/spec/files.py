"""The keys that say how to read one file."""

from typing import Annotated, Literal

from pydantic import Field

from ppmcli.spec.fields import Many, Name, Section, Text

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
