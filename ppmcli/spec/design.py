"""The `design` and `response` sections of the spec."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ppmcli.spec.fields import KeyFault, Many, Name, Section, Text

STATUSES = ("respondent", "nonrespondent", "unknown", "ineligible")


class ResponseSpec(Section):
    """Who took part. Without it, a missing outcome is a nonresponse."""

    column: Name = Field(description="The column with each unit's final status.")
    respondent: Annotated[Many[Text], Field(min_length=1)] = Field(description="The codes of respondents.")
    nonrespondent: Many[Text] = Field([], description="Codes whose outcomes count as missing.")
    unknown: Many[Text] = Field([], description="Codes of unknown eligibility: nonrespondents in the models.")
    ineligible: Many[Text] = Field([], description="Codes that are out of scope.")


class ReplicatesSpec(Section):
    """Replicate weights that the file supplies."""

    columns: Annotated[Many[Name], Field(min_length=1)] = Field(description="A glob, or a list of columns.")
    method: Literal["brr", "fay", "jk1", "jkn", "sdr", "bootstrap"] = Field(description="How they were made.")
    fay: float | None = Field(None, ge=0, lt=1, description="Fay's coefficient.")
    scale: float | None = Field(None, gt=0, description="Replaces the method's own constant.")
    multipliers: Many[Annotated[float, Field(ge=0)]] | None = Field(
        None, description="A multiplier for each replicate, or one for all. JKn needs them."
    )
    df: float | None = Field(None, ge=1, description="The default is the rank of the replicates less one.")

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        if self.method == "fay" and self.fay is None and self.scale is None:
            raise KeyFault(
                "Fay's method needs its coefficient. Add `fay: 0.5`, or your survey's value", "method"
            )
        if self.method != "fay" and self.fay is not None:
            raise KeyFault("This applies only to `method: fay`. Change the method or remove the key", "fay")
        if self.method == "jkn" and self.multipliers is None and self.scale is None:
            message = "JKn needs `multipliers`: for each replicate, (PSUs - 1) / PSUs of its stratum"
            raise KeyFault(message, "method")
        return self


class DesignSpec(Section):
    """The sample design."""

    weight: Name | None = Field(None, description="The base weight, which nonrespondents have too.")
    strata: Name | None = Field(None, description="The first-stage strata.")
    cluster: Name | None = Field(None, description="The first-stage clusters. A PSU is (stratum, cluster).")
    fpc: Name | None = Field(None, description="PSUs in the stratum's population, or the sampling fraction.")
    lonely_psu: Literal["fail", "adjust", "certainty", "average"] = Field(
        "fail", description="What to do with a stratum of one PSU."
    )
    replicates: ReplicatesSpec | None = Field(None, description="Replicate weights, in place of strata.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.replicates is None:
            if not (self.weight or self.strata or self.cluster or self.fpc):
                raise ValueError(
                    "Give at least one of weight, strata, cluster and fpc, or remove the section"
                )
            return self
        if self.weight is None:
            raise KeyFault("Replicates need the full-sample weight. Add `weight`", "replicates")
        if self.fpc is not None or self.lonely_psu != "fail":
            key = "lonely_psu" if self.fpc is None else "fpc"
            raise KeyFault("This doesn't apply with replicates, which hold the whole design. Remove it", key)
        return self
