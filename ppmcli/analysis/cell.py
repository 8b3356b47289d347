"""The pipeline that every section runs in a cell: complete cases, pooling, kept imputations and rows."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.output import About, Completed, Output
from ppmcli.analysis.prepare.checks import (
    INFORMATIVE_WITHIN,
    is_informative,
    replicate_notes,
    respondents_only_notes,
)
from ppmcli.analysis.prepare.phasing import Phasing
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Cell, Prepared
from ppmcli.analysis.prepare.scope import Membership
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.tables import By, DiagnosticRow, EstimateRow, lambda_text
from ppmcli.analysis.tallies import MAIN, PROXY, Tallier
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Diagnostic, Imputations
from ppmcli.errors import Note
from ppmcli.survey.design.base import Design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Estimands, Pooling, blank_of
from ppmcli.survey.grouping import compact
from ppmcli.survey.results import Result
from ppmcli.survey.scope import Scope
from ppmcli.survey.statistics.base import UNQUALIFIED, Qualifier
from ppmcli.survey.variance import scope_variance


@dataclass(frozen=True)
class Units:
    """The units that one task analyses. Arrays have one element for each of `rows`."""

    by: By
    rows: Ints  # of the file
    variables: tuple[Variable, ...]
    predictors: Predictors
    design: Design | None
    domains: tuple[Domain, ...]
    clusters: Ints | None = None
    scope: Scope | None = (
        None  # where some may be out of it, or have a `within_weight`; `design` then holds its factors
    )
    phasing: Phasing | None = None  # of the first variable

    @classmethod
    def of(
        cls,
        data: Prepared,
        cell: Cell,
        rows: Ints,
        variables: Sequence[Variable],
        predictors: Predictors,
        membership: Membership | None = None,
        phasing: Phasing | None = None,
    ) -> "Units":
        taken = tuple(variable.take(rows) for variable in variables)
        design, scope = data.design_of(rows), membership.scope(cell, rows) if membership else None
        if design and scope:
            design = design.scaled(scope.factor)
        domains, phasing = data.domains_of(rows), phasing and phasing.take(rows)
        if phasing:  # it has all of the predictors, so they need no second copy
            predictors = replace(
                predictors, factors={name: phasing.predictors.factors[name] for name in predictors.factors}
            )
        else:
            predictors = predictors.take(rows)
        return cls(cell.by, rows, taken, predictors, design, domains, None, scope, phasing)

    @property
    def within(self) -> Floats | None:
        return self.scope.within if self.scope else None

    @property
    def unit_weight(self) -> Floats | None:
        """The design's, without any `within` factor."""
        if self.design is None:
            return None
        return self.design.weight if self.within is None else self.design.weight / self.within

    def tallier(self, audited: bool) -> Tallier:
        weight = None if self.design is None else self.design.weight
        return Tallier(self.by, self.rows, weight, self.domains, audited)

    def take(self, rows: Ints) -> "Units":
        return Units(
            self.by,
            self.rows[rows],
            tuple(variable.take(rows) for variable in self.variables),
            self.predictors.take(rows),
            self.design and self.design.take(rows),
            tuple(domain.take(rows) for domain in self.domains),
            None if self.clusters is None else compact(self.clusters[rows])[1],
            self.scope and self.scope.take(rows),
            self.phasing and self.phasing.take(rows),
        )


@dataclass(frozen=True)
class Options:
    """What the spec asks of every cell."""

    confidence: float
    totals: bool
    keeps_curves: bool = False
    keeps_imputations: bool = False
    shifts: tuple[float, ...] = ()
    audited: bool = False  # the spec has `disclosure`

    @classmethod
    def of(cls, data: Prepared) -> "Options":
        spec, output = data.spec, data.spec.output
        keeps = output.report, output.imputed is not None
        return cls(spec.confidence, data.has_weights, *keeps, tuple(spec.shifts), spec.disclosure is not None)


class CellRun:
    """Gathers what one task finds."""

    def __init__(self, units: Units, options: Options, output: Output | None = None) -> None:
        self.units, self.options, self.output = units, options, output or Output()

    def warn(self, outcome: str, model: str, notes: Iterable[Note]) -> None:
        self.output.warn(About(outcome, self.units.by, model), notes)

    def diagnose(self, outcome: str, model: str, diagnostics: Iterable[Diagnostic]) -> None:
        rows = (
            DiagnosticRow(
                outcome=outcome, by=self.units.by, model=model, lam=d.lam, name=d.name, value=d.value
            )
            for d in diagnostics
        )
        self.output.add(DiagnosticRow, rows)

    def pool(
        self,
        imputations: Imputations,
        parts: Mapping["Series", Callable[[Floats], Floats]],
        keep_as: tuple[str, ...] = (),
    ) -> dict["Series", list[Result]]:
        """The MI results of each series, from one pass. `parts` take a series' values out of a block."""
        poolings = {series: Pooling(series.completed) for series in parts}
        keeps = bool(keep_as) and self.options.keeps_imputations and imputations.status.has_estimate
        kept: dict[Series, list[Floats]] = {series: [] for series in parts}
        for block in imputations.blocks() if imputations.status.has_estimate else ():
            for series, part in parts.items():
                values = part(block)
                poolings[series].add(values)
                if keeps:
                    kept[series].append(values.copy())
        if keeps:
            name = export_name(keep_as, imputations)
            observed = {series.column: series.y for series in parts}
            imputed = {series.column: np.concatenate(blocks) for series, blocks in kept.items()}
            self.output.completed.append(Completed(name, self.units.rows, observed, imputed))
        return {
            series: pooling.results(blank_of(imputations), self.options.confidence)
            for series, pooling in poolings.items()
        }


def export_name(parts: tuple[str, ...], imputations: Imputations) -> tuple[str, ...]:
    return parts if imputations.lam is None else (*parts, f"lambda_{lambda_text(imputations.lam)}")


class Series:
    """One variable on one scale in one cell. Making it adds its complete-case rows to the run."""

    def __init__(self, run: CellRun, variable: Variable, scale: str = "original", part: str = MAIN) -> None:
        """`part` names the only rows that rest on these answers, where the outcome's others rest on other units."""
        # A task's run may hold its series. A reference back would keep their arrays long after the task.
        self.run = CellRun(run.units, run.options, run.output)
        self.variable, self.scale, self.y = variable, scale, variable.y
        self.column = variable.column if scale == "original" else f"{variable.column}_{scale}"
        observed = self.y[answered := variable.answered]
        centred = observed - observed.sum() / (observed.size or 1)
        self._sd = math.sqrt(centred.dot(centred) / (observed.size or 1))
        self._counts = self._counts_of(answered)
        self._part, self._tallier = part, run.units.tallier(run.options.audited)
        if scale == "original":
            run.output.tallies += self._tallier.of(variable, part)
            run.output.tallies += (
                self._tallier.terms(variable, run.units.predictors, PROXY) if not part else ()
            )
        self._baselines: dict[object, EstimateRow] = {}
        estimands = self.estimands(complete_cases=True)
        self.complete_cases = estimands.observed(run.options.confidence)
        self._baselines = {row.estimand: row for row in self.add("none", self.complete_cases)}
        run.warn(variable.label, "", replicate_notes(estimands))

    def estimands(self, complete_cases: bool) -> Estimands:
        units, variable = self.run.units, self.variable
        return Estimands(
            self.y,
            units.design,
            units.domains,
            complete_cases=complete_cases,
            totals=self.run.options.totals and self.scale == "original",
            proportion=variable.proportion and (complete_cases or not variable.imputed_as_number),
            further=variable.further if self.scale == "original" else (),
            of_scope=self.of_scope if units.scope and not complete_cases else None,
        )

    @cached_property
    def completed(self) -> Estimands:
        return self.estimands(complete_cases=False)

    def release(self) -> None:
        """Free the estimators of completed data, once nothing more is to be imputed."""
        vars(self).pop("completed", None)

    def of_scope(self, domain: Domain) -> Floats:
        """What the units of unknown scope add to the variance of a model's totals."""
        design, scope = self.run.units.design, self.run.units.scope
        return scope_variance(self.y, design, scope, domain) if design and scope else np.zeros(domain.size)

    def add(
        self, model: str, results: Sequence[Result], used: Mask | None = None, weight: Floats | None = None
    ) -> list[EstimateRow]:
        """Turn results into rows. Those of weighting give their `weight`, and mark the respondents that it `used`."""
        counts = self._counts if used is None else self._counts_of(used)
        if weight is None:
            self.tally_model(results)
        else:
            variable = (
                self.variable if used is None else replace(self.variable, y=np.where(used, self.y, np.nan))
            )
            self.run.output.tallies += self._tallier.under(variable, model, weight, self._part)
        rows = [self._row(model, result, False, counts) for result in results]
        self.run.output.add(EstimateRow, rows)
        return rows

    def add_modelled(self, model: str, results: Sequence[Result], phased: bool = False) -> None:
        """A model places no unit nonrespondent in a subgroup that was asked, so those rows are marked.

        Unless it is `phased`, so are all its rows where predictors that were asked tell who skipped the item.
        """
        if not results:
            return
        phasing, run = self.run.units.phasing, self.run
        self.tally_model(results)
        domains, predictors = phasing.asked_here() if phasing else ([], [])
        predictors = [] if phased else predictors
        imputed = [result.weighted and result.estimate.method == "mi" and not phased for result in results]
        if any(imputed) and self._needs_within:
            results = [
                one.cautioned(Status.POOR_FIT) if is_mi else one
                for one, is_mi in zip(results, imputed, strict=True)
            ]
            run.warn(self.variable.question, model, [INFORMATIVE_WITHIN])
        marked = [bool(predictors) or result.domain in domains for result in results]
        for result, partial in zip(results, marked, strict=True):
            result = result.cautioned(Status.POOR_FIT) if partial else result
            run.output.add(EstimateRow, [self._row(model, result, partial, self._counts)])
        if any(marked):
            run.warn(self.variable.question, model, respondents_only_notes(domains, predictors))

    @cached_property
    def _needs_within(self) -> bool:
        """Whether imputations that know nothing of the `within_weight` would be biased under it."""
        units = self.run.units
        if units.within is None:
            return False
        return is_informative(self.y, units.predictors.matrix(self.variable.answered).z, units.within)

    def tally_model(self, results: Sequence[Result]) -> None:
        """Tell disclosure control of a model's figures that will be shown."""
        if self.scale == "original":
            self.run.output.tallies += self._tallier.modelled(self.variable, results, self._part)

    def _counts_of(self, used: Mask) -> dict[Qualifier, "_Counts"]:
        """The counts of most rows stand under the empty qualifier, and those of a `lacking` statistic under its."""
        patterns = {UNQUALIFIED: used}
        for statistic in self.variable.further:
            if (lacking := statistic.lacking) is not None:
                patterns[statistic.qualifier] = used & ~lacking
        return {key: _counts(self.run.units, self.variable.asked, rows) for key, rows in patterns.items()}

    def _row(
        self, model: str, result: Result, partial: bool, counts: dict[Qualifier, "_Counts"]
    ) -> EstimateRow:
        baseline, found, qualifier = self._baselines.get(result.estimand), result.estimate, result.qualifier
        bias = np.nan if baseline is None else baseline.estimate - found.estimate
        of_levels = counts.get(qualifier) or counts[UNQUALIFIED]
        units, respondents = of_levels[result.domain, result.level, result.weighted]
        if versus := qualifier.versus:
            others = of_levels[result.domain, versus, result.weighted]
            units, respondents = units + others[0], respondents + others[1]
        return EstimateRow(
            outcome=self.variable.label,
            by=self.run.units.by,
            domain=result.domain,
            level=result.level,
            statistic=result.statistic,
            scale=self.scale,
            model=model,
            weighted=result.weighted,
            **vars(found),
            bias=bias,
            standardized_bias=bias / self._sd if result.statistic == "mean" and self._sd > 0 else np.nan,
            units=units,
            respondents=respondents,
            probability=qualifier.probability,
            denominator=qualifier.denominator,
            versus=versus,
            category=self.variable.category,
            partial=partial,
            baseline=baseline,
        )


_Counts = dict[tuple[str, str, bool], tuple[int, int]]


def _counts(units: Units, asked: Mask, responded: Mask) -> _Counts:
    """Units and respondents, by domain, level and weighting. A weighted row counts no unit of weight 0."""
    counts = {}
    counted = (
        {False: asked} if units.design is None else {False: asked, True: asked & (units.design.weight > 0)}
    )
    for weighted, rows in counted.items():
        counts["", "", weighted] = int(np.count_nonzero(rows)), int(np.count_nonzero(rows & responded))
        for domain in units.domains:
            both = (domain.sums(part).astype(int).tolist() for part in (rows, rows & responded))
            for level, *pair in zip(domain.levels, *both, strict=False):
                counts[domain.name, level, weighted] = pair[0], pair[1]
    return counts
