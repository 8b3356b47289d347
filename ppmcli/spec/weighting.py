"""The `weighting` section of the spec."""

from typing import Annotated, Literal

from pydantic import Field

from ppmcli.spec.fields import Distinct, Many, Name, Section, Term, Whole

Scheme = Literal["propensity", "predictive_mean", "canonical", "joint", "joint_predictive_mean"]


class WeightingSpec(Section):
    """Weighting cells for unit nonresponse."""

    outcomes: Annotated[Distinct[Name], Field(min_length=1)] = Field(
        description="The key outcomes. A respondent answered all of them, or is one as `response` says."
    )
    predictors: Annotated[Many[Term], Field(min_length=1)] | None = Field(
        None, description="The terms that the cells are formed from. The default is the top-level list."
    )
    schemes: Annotated[Distinct[Scheme], Field(min_length=1)] = Field(
        ["joint"], description="The ways of forming cells. Each gives its own weights and estimates."
    )
    groups: Whole = Field(
        5, ge=1, le=50, description="The number of quantile groups that a score is cut into."
    )
    link: Literal["logit", "probit"] = Field(
        "logit", description="The link of the response propensity model."
    )
    rate: Literal["weighted", "unweighted"] = Field(
        "weighted", description="Whether a cell's response rate counts base weights or units."
    )
    min_respondents: Whole = Field(10, ge=1, description="A cell with fewer respondents is merged.")
    max_factor: float | None = Field(
        None,
        gt=1,
        description="A cell with a larger factor is merged. The default is 5 times the factor of all cells.",
    )
    id: Name | None = Field(None, description="A column that identifies the units, copied to weights.csv.")
    replicate_weights: bool = Field(False, description="Also write the adjusted replicate weights.")
    max_replicates: Whole = Field(
        500, ge=20, le=10_000, description="With more PSUs than this, the jackknife takes them out in groups."
    )
