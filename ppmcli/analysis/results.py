"""The finished analysis: the tables with their fixed columns, and all else that a report needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ppmcli.analysis.findings import Findings, Notice, Row
from ppmcli.analysis.prepared import Prepared
from ppmcli.spec.root import Spec

# The columns of each table. "by" stands for the by_<name> columns.
COLUMNS = {
    "estimates": "outcome by domain level statistic scale model method weighted lambda estimate se ci_low "
    "ci_high df fmi mc_error bias standardized_bias status",
    "taxonomy": "outcome by model n respondents response_rate weighted_response_rate rho d d_star category "
    "fmi_min fmi_max reading",
    "diagnostics": "outcome by model lambda name value",
    "response": "outcome by domain level rate unweighted weighted below_threshold threshold respondents "
    "nonrespondents unknown ineligible numerator denominator weighted_numerator weighted_denominator "
    "eligibility_rate weighted_eligibility_rate basis",
    "comparison": "outcome by stage predictor level model method lambda weighted n respondents estimate "
    "reference difference relative_bias standardized_difference se ci_low ci_high df p_value status "
    "chance_se chance_p_value",
    "tipping": "outcome by model method weighted scale criterion threshold at_mar lambda phi status",
    "weighting": "scheme outcome by cells max_factor kish_deff canonical_correlation variance_explained n "
    "respondents merges base_kish_deff replication replicates joined_replicates status",
    "weighting_cells": "scheme outcome by cell classes n respondents base_weight respondent_weight factor merges",
    "weighting_replicates": "column scale df",
}
ALWAYS_WRITTEN = ("estimates", "taxonomy", "diagnostics")


@dataclass(frozen=True)
class Input:
    path: str
    sha256: str


@dataclass(frozen=True)
class Results:
    data: Prepared
    findings: Findings
    inputs: Sequence[Input]

    @property
    def spec(self) -> Spec:
        return self.data.spec

    @property
    def by(self) -> list[str]:
        return [f"by_{name}" for name in self.spec.by]

    @property
    def table_names(self) -> list[str]:
        return list(dict.fromkeys([*ALWAYS_WRITTEN, *self.findings.tables]))

    def rows(self, table: str) -> list[Row]:
        return self.findings.tables.get(table, [])

    def columns(self, table: str) -> list[str]:
        return [own for name in COLUMNS[table].split() for own in (self.by if name == "by" else [name])]

    def cell_of(self, row: Mapping[str, object]) -> tuple[str, ...]:
        return tuple(str(row.get(name, "")) for name in self.by)

    @cached_property
    def notices(self) -> list[Notice]:
        """Each warning once."""
        distinct: dict[object, Notice] = {}
        for notice in self.findings.notices:
            about = notice.about
            distinct.setdefault((about.outcome, tuple(about.cell.values()), about.model, notice.note), notice)
        return list(distinct.values())

    @cached_property
    def failures(self) -> list[Row]:
        """The rows whose estimate could not be made."""
        return [row for row in self.rows("estimates") if not row["status"].has_estimate]

    @cached_property
    def fired(self) -> list[str]:
        """A sentence for each result that a `fail_on` rule catches."""
        rules, found = self.spec.fail_on, []
        if rules is None:
            return []
        assessed = {(row["outcome"], row["model"]) for row in self.rows("taxonomy")}
        others = [
            row | {"fmi_max": row["fmi"]}
            for row in self.rows("estimates")
            if (row["outcome"], row["model"]) not in assessed
            and (row["method"], row["statistic"], row["domain"], row["scale"])
            == ("mi", "mean", "", "original")
            and row["weighted"] == (self.spec.design is not None)
        ]
        for row in self.rows("taxonomy") + others:
            name = ", ".join([row["outcome"], *self.cell_of(row), row["model"]])
            # Where everyone responded, a weak proxy is no risk.
            if rules.category and row.get("category", 0) >= rules.category and row["response_rate"] < 1:
                found.append(f"{name}: category {row['category']} (fail_on.category is {rules.category})")
            if rules.fmi is not None and row.get("fmi_max", -1.0) >= rules.fmi:
                found.append(f"{name}: FMI {row['fmi_max']:.3f} (fail_on.fmi is {rules.fmi:g})")
        return found

    @property
    def exit_code(self) -> int:
        return 4 if self.fired else 3 if self.failures else 0
