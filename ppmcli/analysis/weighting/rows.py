"""The rows of weighting.csv, weighting_cells.csv and weighting_replicates.csv."""

from math import nan

from ppmcli.analysis.tables import By, Row, row_type
from ppmcli.catalog.statuses import Status


@row_type
class SchemeRow(Row):
    table = "weighting"
    scheme: str
    outcome: str
    by: By
    cells: int | None = None
    max_factor: float = nan
    kish_deff: float = nan
    canonical_correlation: float = nan
    variance_explained: float = nan
    n: int
    respondents: int
    merges: int | None = None
    base_kish_deff: float = nan
    replication: str = ""
    replicates: int | None = None
    joined_replicates: int | None = None
    status: Status


@row_type
class WeightingCellRow(Row):
    table = "weighting_cells"
    scheme: str
    outcome: str
    by: By
    cell: int
    classes: str
    n: int
    respondents: int
    base_weight: float
    respondent_weight: float
    factor: float
    merges: str


@row_type
class ReplicateRow(Row):
    table = "weighting_replicates"
    column: str
    scale: float
    df: float
