"""What a result folder says of each figure, whichever version wrote it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ppmcli.analysis.tables import in_percent
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import TILTING
from ppmcli.catalog.statuses import Status
from ppmcli.data.numerals import plain_number
from ppmcli.errors import InputError
from ppmcli.report.compare.saved import RESTORE, Cells, Folder
from ppmcli.report.figures import is_overall
from ppmcli.report.formatting import grouped, is_blank

_METHODS = {"mi": 0, "ml": 1, "bayes": 2}  # as 1.0.0 preferred them
PUBLISHED_WITHHELD = "published_withheld"

# Each `by` variable in lower case, with its level. It is empty for the whole file, and for all cells together.
Cell = frozenset[tuple[str, str]]


class Key(NamedTuple):
    """A figure, or a rate of response.csv, which then stands in `statistic`."""

    outcome: str
    cell: Cell
    domain: str
    level: str
    statistic: str
    probability: float | None
    denominator: str
    versus: str
    category: str


@dataclass(frozen=True)
class Quoted:
    """A figure in one run. The status is empty if the run has no such figure."""

    status: str = ""
    weighted: bool | None = None
    source: str = ""
    response_rate: float = math.nan
    estimate: float = math.nan
    se: float = math.nan
    shift: float = math.nan
    fmi: float = math.nan
    category: int | None = None
    verdict: str = ""
    hides_published: bool = False  # that figure and the shift alone are withheld

    @property
    def is_withheld(self) -> bool:
        return self.status == Status.WITHHELD

    def without_figures(self) -> "Quoted":
        return Quoted(self.status, self.weighted, self.source, self.response_rate)

    def without_published(self) -> "Quoted":
        verdict = self.verdict if self.verdict == "deciding_answer" else PUBLISHED_WITHHELD
        return replace(self, shift=math.nan, verdict=verdict, hides_published=True)


class Run:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.spec = folder, folder.record["spec"]
        self.version: str = folder.record["versions"]["ppm"]
        self.has_findings = "findings" in folder.tables
        self._taxonomy = grouped(self._rows("taxonomy"), self._case)
        self._models = {one.get("label") or one["name"]: one.get("model") for one in self.spec["outcomes"]}
        self._decided = {
            self._case(one) for one in folder.record["warnings"] if one["code"] == Code.DECIDING_ANSWER
        }
        self.rates = {self._key(row): row for row in self._rows("response") if row["rate"] in ("rr3", "item")}
        # A subgroup that only respondents state has no rate of the first phase.
        first = "rr3" if any(key.statistic == "rr3" for key in self.rates) else "item"
        self._rated = {"", *(key.domain for key in self.rates if key.statistic == first)}
        self.figures = dict(self._figures())

    def _rows(self, table: str) -> list[Cells]:
        return self.folder.tables[table].rows if table in self.folder.tables else []

    def _case(self, row: Cells) -> tuple[str, Cell]:
        levels = {name.lower(): _text(row.get(f"by_{name}", "")) for name in self.folder.by}
        is_whole = is_overall(list(levels.values())) or not any(levels.values())
        return _text(row.get("outcome", "")), frozenset(() if is_whole else levels.items())

    def _key(self, row: Cells) -> Key:
        place = _text(row["domain"]), _text(row["level"]), row.get("statistic") or row.get("rate", "")
        probability = None if is_blank(row.get("probability")) else row["probability"]
        denominator = _text(row.get("denominator", "")) if "statistic" in row else ""
        rest = _text(row.get("versus", "")), _text(row.get("category", ""))
        return Key(*self._case(row), *place, probability, denominator, *rest)

    def _figures(self) -> Iterator[tuple[Key, Quoted]]:
        estimates = grouped((row for row in self._rows("estimates") if row["scale"] == "original"), self._key)
        findings = self.folder.tables.get("findings")
        for key, rows in (estimates if findings is None else grouped(findings.rows, self._key)).items():
            at_random = [row for row in estimates.get(key, ()) if _is_at_random(row)]
            ways = {(_source(row), row["weighted"]) for row in at_random}
            if len(rows) > 1 if findings else len(ways) < len(at_random):
                path = (findings or self.folder.tables["estimates"]).path
                raise InputError(f"{path} has the same figure of '{key.outcome}' twice. {RESTORE}")
            finding = rows[0] if findings else self._finding(key, rows, at_random)
            yield key, self._quoted(key, finding, at_random)

    def _finding(self, key: Key, rows: Sequence[Cells], at_random: Sequence[Cells]) -> Cells:
        """For a folder without findings.csv: the headline, or for 1.0.0 the first model's best method."""
        listed = self._models.get(key.outcome) or self._models.get(key.outcome.partition("=")[0]) or ()
        places = {model: place for place, model in enumerate([*listed, "pmm"])} | {TILTING: len(listed)}

        def rank(row: Cells) -> tuple[object, ...]:
            place, method = (
                places.get(row["model"], len(listed) + 1),
                _METHODS.get(row["method"], len(_METHODS)),
            )
            return not row["weighted"], is_blank(row["estimate"]), place, method

        row = min((row for row in at_random if row.get("headline", True)), key=rank, default=None)
        if row is None:
            row = max(rows, key=lambda row: row["weighted"])
            status = row["status"] if row["status"] == Status.WITHHELD else Status.NOT_ADJUSTED
            return row | {
                "estimate": math.nan,
                "se": math.nan,
                "shift": math.nan,
                "source": "",
                "status": status,
            }
        # With `weighting`, the shift is from a figure that those versions did not single out.
        base = math.nan if self.spec.get("weighting") else row["estimate"] + row["bias"]
        return row | {"source": _source(row), "shift": in_percent(-row["bias"], base, row["se"])}

    def _quoted(self, key: Key, row: Cells, at_random: Sequence[Cells]) -> Quoted:
        source = row["source"].removesuffix("+controls")
        own = next(
            (one for one in at_random if (_source(one), one["weighted"]) == (source, row["weighted"])), {}
        )
        evidence = max(
            () if key.domain else self._taxonomy.get((key.outcome, key.cell), ()),
            key=lambda one: (not is_blank(one["category"]), one["model"] == own.get("model")),
            default={},
        )
        counts = row if "units" in row else evidence | {"units": evidence.get("n")}
        rate = (
            counts.get("respondents", math.nan) / counts["units"]
            if counts["units"] and key.domain in self._rated
            else math.nan
        )
        quoted = Quoted(
            status=row["status"],
            weighted=row["weighted"],
            source=row["source"],
            response_rate=rate,
            estimate=row["estimate"],
            se=row["se"],
            shift=row["shift"],
            fmi=own.get("fmi", math.nan),
            category=int(evidence["category"]) if evidence.get("category") in range(1, 5) else None,
            verdict=self._verdict(key, row, rate),
        )
        if quoted.is_withheld:
            return quoted.without_figures()
        # Where there is no published figure, the shift is from the respondents'.
        start = row.get("respondents_estimate", math.nan)
        has_shift = start != 0 and not is_blank(start + quoted.estimate)
        is_hidden = has_shift and is_blank(row["published"]) and is_blank(quoted.shift)
        return quoted.without_published() if is_hidden else quoted

    def _verdict(self, key: Key, row: Mapping[str, float], rate: float) -> str:
        """What outranks the category, in the report's order."""
        published, low, high = (
            row.get(name, math.nan) for name in ("published", "likely_low", "likely_high")
        )
        is_judged = self.spec.get("published") is not None and not any(map(is_blank, (published, low, high)))
        slack = 1e-9 * abs(published)
        if not key.domain and (key.outcome, key.cell) in self._decided:
            return "deciding_answer"
        if is_judged and not low - slack <= published <= high + slack:
            return "outside"
        return "all_responded" if rate == 1 else "inside" if is_judged else ""


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return cell[1:] if is_guarded else cell


def _source(row: Cells) -> str:
    """As findings.csv names it."""
    return " ".join(dict.fromkeys([row.get("model", ""), row.get("method", "")]))


def _is_at_random(row: Cells) -> bool:
    return row["method"] != "cc" and (not row["lambda"] or plain_number(row["lambda"].replace(",", ".")) == 0)
