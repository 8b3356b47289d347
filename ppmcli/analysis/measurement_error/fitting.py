"""The measurement-error model and its comparators in one cell, turned into rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.checks import informative_weight_notes, replicate_notes, weightless_notes
from ppmcli.analysis.findings import About, Baseline, Completed, Findings
from ppmcli.analysis.predictors import Predictors
from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.codes import Code
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Estimate, Imputations, Settings, Streams
from ppmcli.engines.measurement_error import ErrorFit, ErrorSample, fit, fit_mar, inverse_propensities
from ppmcli.engines.regression import independent_columns
from ppmcli.engines.summaries import complete_data_fit
from ppmcli.errors import CannotEstimate, Note
from ppmcli.survey.completed import Domain, Estimands, Pooling, Result
from ppmcli.survey.design import Design, Replicates, stratified_design

ErrorEngine = Callable[[ErrorSample, Settings, Streams], ErrorFit]

SEPARATION = Note(
    Status.SEPARATION,
    "The auxiliary and covariates tell some units' response perfectly. Weighting can't stand in for "
    "nonrespondents who resemble no respondent.",
)
INFORMATIVE_WEIGHTS = Note(
    Code.INFORMATIVE_WEIGHTS,
    "The weights predict the outcome beyond what the auxiliary and covariates do, so weighted MI is biased. "
    "Add the weight, or the variables behind it, to `measurement_error.covariates`.",
)


@dataclass(frozen=True)
class Question:
    """What is asked in every cell."""

    names: tuple[str, ...]  # the true value first
    shares: tuple[bool, ...]  # whether each is all 0 or 1
    settings: Settings
    totals: bool
    overstates_totals: bool  # nonrespondents are imputed to whom the questions would not have applied
    keeps_imputations: bool


@dataclass(frozen=True)
class Units:
    """The rows of one cell."""

    rows: Ints  # of the file
    auxiliary: Floats
    outcomes: Floats  # (n, k)
    covariates: Predictors | None
    design: Design | None
    domains: tuple[Domain, ...]


def analyse_cell(question: Question, cell: Mapping[str, str], units: Units, streams: Streams) -> Findings:
    with np.errstate(all="ignore"):  # a number that isn't finite gets a status instead
        return _Cell(question, cell, units).run(streams)


class _Cell:
    def __init__(self, question: Question, cell: Mapping[str, str], units: Units) -> None:
        self.question, self.cell, self.units, self.found = question, cell, units, Findings()
        self.settings = question.settings
        self.sample = ErrorSample(units.auxiliary, units.outcomes, np.empty((len(units.rows), 0)))
        if units.covariates:
            matrix = units.covariates.matrix(self.sample.complete)
            self.sample = replace(self.sample, covariates=matrix.z)
            self.found.warn(self._about(0), matrix.notes)
        self.baselines = [self._complete_cases(index) for index in range(len(question.names))]

    def run(self, streams: Streams) -> Findings:
        if self.units.design and self.sample.complete.any():
            self.found.warn(self._about(0), weightless_notes(self.units.design.weight, self.sample.complete))
        self._inverse_propensity()
        if "mi" in self.settings.methods:
            self._model("mar", fit_mar, replace(self.settings, methods=("mi",)), streams)
            self._check_weights()
        self._model("pmm", fit, self.settings, streams)
        reported = np.count_nonzero(~np.isnan(self.units.outcomes), axis=1)
        counts = {
            "n": len(reported),
            "complete_rows": int(self.sample.complete.sum()),
            "partial_rows": int(np.count_nonzero(reported[~self.sample.complete])),
        }
        self.found.add_diagnostics(self._about(0, "pmm"), (Diagnostic(*count) for count in counts.items()))
        return self.found

    def _about(self, index: int, model: str = "") -> About:
        return About(self.question.names[index], self.cell, model)

    def _estimands(self, y: Floats) -> Estimands:
        return Estimands(y, self.units.design, self.units.domains, totals=self.question.totals)

    def _reported(self, index: int, design: Design | None, totals: bool) -> Estimands:
        y, share = self.units.outcomes[:, index], self.question.shares[index]
        return Estimands(y, design, self.units.domains, complete_cases=True, totals=totals, proportion=share)

    def _add(self, index: int, model: str, results: list[Result]) -> None:
        if self.question.overstates_totals:
            results = [_doubted(own) if own.statistic == "total" else own for own in results]
        self.found.add_estimates(self._about(index, model), results, self.baselines[index])

    def _complete_cases(self, index: int) -> Baseline:
        y = self.units.outcomes[:, index]
        estimands = self._reported(index, self.units.design, self.question.totals)
        baseline = Baseline(y, estimands.observed(self.settings.confidence))
        self.found.add_estimates(self._about(index, "none"), baseline.results, baseline)
        self.found.warn(self._about(index), replicate_notes(estimands))
        return baseline

    def _inverse_propensity(self) -> None:
        """Each outcome's own respondents, weighted up. Propensities count as known, so there are no totals."""
        designs: dict[bytes, tuple[Design | None, bool]] = {}
        for index, y in enumerate(self.units.outcomes.T):
            responded = ~np.isnan(y)
            if responded.tobytes() not in designs:
                factors, separated = inverse_propensities(self.sample, responded)
                designs[responded.tobytes()] = _adjusted(self.units.design, factors), separated
            design, separated = designs[responded.tobytes()]
            estimands = self._reported(index, design, totals=False)
            for target in (target for target in estimands.targets if target.weighted):
                target.estimator.allow_for_reweighting(self.units.design)
            results = [
                replace(result, weighted=self.units.design is not None)
                for result in estimands.observed(self.settings.confidence, "weighting")
                if result.weighted or design is None
            ]
            self._add(index, "inverse_propensity", results)
            self.found.warn(self._about(index, "inverse_propensity"), [SEPARATION] * separated)

    def _check_weights(self) -> None:
        if self.units.design is None:
            return
        z = np.column_stack([self.sample.covariates, self.sample.auxiliary])
        for index, y in enumerate(self.units.outcomes.T):
            own = z[:, independent_columns(z[~np.isnan(y)])]
            if informative_weight_notes(y, own, self.units.design.weight):
                self.found.warn(self._about(index), [INFORMATIVE_WEIGHTS])

    def _model(self, name: str, engine: ErrorEngine, settings: Settings, streams: Streams) -> None:
        made = _fit(engine, self.sample, settings, streams.child(name))
        pooled = self._pool(name, made.imputations) if made.imputations else None
        for index, y in enumerate(self.units.outcomes.T):
            estimates, results = made.estimates[index], pooled[index] if pooled else []
            if len(y) > 1 and not np.isnan(y).any():
                whole = complete_data_fit(y, settings)
                estimates, estimands = whole.estimates, self._estimands(y)
                results = [
                    row for own in whole.imputations for row in estimands.imputed(own, settings.confidence)
                ]
            self._add(index, name, [Result("", "", "mean", False, own) for own in estimates] + results)
        self.found.add_diagnostics(self._about(0, name), made.diagnostics)
        self.found.warn(self._about(0, name), made.notes)

    def _pool(self, model: str, imputations: Imputations) -> list[list[Result]]:
        """Each outcome's MI rows, from one pass over the joint imputations."""
        observed = dict(zip(self.question.names, self.units.outcomes.T, strict=True))
        gaps = np.isnan(self.units.outcomes[~self.sample.complete]).T
        poolings = [Pooling(self._estimands(y)) for y in observed.values()]
        kept: list[list[Floats]] = []
        for block in imputations.blocks() if imputations.status.has_estimate else ():
            parts = [block[..., index].compress(own, axis=1) for index, own in enumerate(gaps)]
            for pooling, part in zip(poolings, parts, strict=True):
                pooling.add(part)
            kept += [parts] * self.question.keeps_imputations
        if kept:
            imputed = dict(zip(observed, map(np.concatenate, zip(*kept, strict=True)), strict=True))
            self.found.completed.append(
                Completed(("measurement_error", model), self.units.rows, observed, imputed)
            )
        return [
            pooling.results("mi", None, self.settings.confidence, imputations.status) for pooling in poolings
        ]


def _doubted(result: Result) -> Result:
    return replace(
        result, estimate=replace(result.estimate, status=worst(result.estimate.status, Status.POOR_FIT))
    )


def _fit(engine: ErrorEngine, sample: ErrorSample, settings: Settings, streams: Streams) -> ErrorFit:
    """A model that can't be fitted gives the same rows, each with the reason as its status."""
    try:
        return engine(sample, settings, streams)
    except np.linalg.LinAlgError:
        note = Note(
            Status.SINGULAR, "The model is numerically singular. Use fewer covariates or larger cells."
        )
    except CannotEstimate as error:
        note = Note(error.status, error.message)
    blanks = tuple(
        Estimate(method, None, status=Status(note.code)) for method in settings.direct_methods(None)
    )
    imputations = Imputations(None, lambda: iter(()), Status(note.code)) if "mi" in settings.methods else None
    return ErrorFit((blanks,) * sample.outcomes.shape[1], imputations, notes=(note,))


def _adjusted(design: Design | None, factors: Floats) -> Design | None:
    """The design with every weight multiplied by its unit's factor."""
    if design is None:
        return stratified_design(factors) if len(factors) else None
    variance = design.variance
    if isinstance(variance, Replicates):
        variance = replace(variance, weights=variance.weights * factors[:, None])
    return replace(design, weight=design.weight * factors, variance=variance)
