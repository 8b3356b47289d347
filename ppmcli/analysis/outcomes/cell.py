"""What all models of one outcome in one cell share: its units, scales, complete cases and estimators."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.checks import replicate_notes, weightless_notes
from ppmcli.analysis.findings import About, Baseline, Completed, Findings, lambda_text
from ppmcli.analysis.models import MODELS
from ppmcli.analysis.outcomes.cautions import cautioned
from ppmcli.analysis.outcomes.coverage import NOTABLE_SHARE, ZEROS_OVERSTATE, overstatement
from ppmcli.analysis.outcomes.task import Question, Units
from ppmcli.analysis.outcomes.transforms import TRANSFORMS
from ppmcli.analysis.predictors import Matrix
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Imputations, Sample, Settings
from ppmcli.survey.completed import Estimands, Pooling, Result


class OutcomeCell:
    """Made with its complete-case rows already in `found`."""

    def __init__(self, question: Question, about: About, units: Units) -> None:
        self.question, self.about, self.units, self.found = question, about, units, Findings()
        self.confidence = next(iter(question.models.values())).confidence
        self._overstates_totals = question.overstates_totals
        self._matrices: dict[bool, Matrix] = {}
        if question.gamma:
            self._keep_gamma_units(question.gamma)
        self.excluded = len(units.y) - len(self.units.y)
        self.values = {"original": self.units.y}
        if question.transform != "none":
            self.values[question.transform] = TRANSFORMS[question.transform].forward(self.units.y)
        self.baselines = {scale: self._complete_cases(scale) for scale in self.values}
        if self.units.design:
            self.found.warn(about, weightless_notes(self.units.design.weight, ~np.isnan(self.units.y)))

    def scale_of(self, model: str) -> str:
        return list(self.values)[-1] if MODELS[model].transforms else "original"

    def matrix(self, model: str) -> Matrix:
        intercept = MODELS[model].intercept
        if intercept not in self._matrices:
            self._matrices[intercept] = self.units.matrix(model)
        return self._matrices[intercept]

    def sample(self, model: str) -> Sample:
        matrix = self.matrix(model)
        self.found.warn(self.about, matrix.notes)
        return self.units.sample(matrix, self.values[self.scale_of(model)])

    def add(self, about: About, results: list[Result], scale: str) -> None:
        if self._overstates_totals:
            results = [
                cautioned(row, Status.POOR_FIT) if row.statistic == "total" else row for row in results
            ]
        self.found.add_estimates(about, results, self.baselines[scale])

    def pool(
        self, imputations: Imputations, scale: str, keep_as: About | None = None
    ) -> dict[str, list[Result]]:
        """The MI rows on the original scale and then on the model's, from one pass over the imputations."""
        poolings = {own: Pooling(self._completed[own]) for own in dict.fromkeys(("original", scale))}
        kept: dict[str, list[Floats]] = {own: [] for own in poolings}
        for block in imputations.blocks() if imputations.status.has_estimate else ():
            for own, pooling in poolings.items():
                values = block if own == scale else TRANSFORMS[scale].back(block)
                pooling.add(values)
                kept[own] += [values.copy()] if keep_as else []
        if keep_as and kept[scale]:
            lam = [] if imputations.lam is None else [f"lambda_{lambda_text(imputations.lam)}"]
            self._keep((keep_as.outcome, keep_as.model, *lam), kept)
        return {
            own: pooling.results("mi", imputations.lam, self.confidence, imputations.status)
            for own, pooling in poolings.items()
        }

    def _keep(self, name: tuple[str, ...], blocks: dict[str, list[Floats]]) -> None:
        columns = {scale: self.question.column + f"_{scale}" * (scale != "original") for scale in blocks}
        observed = {columns[scale]: self.values[scale] for scale in blocks}
        imputed = {columns[scale]: np.concatenate(own) for scale, own in blocks.items()}
        self.found.completed.append(Completed(name, self.units.rows, observed, imputed))

    def _keep_gamma_units(self, settings: Settings) -> None:
        zeros = np.count_nonzero(self.units.y == 0)
        self.units, notes = self.units.for_gamma(settings)
        self.found.warn(self.about, notes)
        left_out = int(zeros - np.count_nonzero(self.units.y == 0))
        if self.question.totals and overstatement(left_out, ~np.isnan(self.units.y)) > NOTABLE_SHARE:
            self._overstates_totals = True
            self.found.warn(self.about, [ZEROS_OVERSTATE])

    def _complete_cases(self, scale: str) -> Baseline:
        estimands = self._estimands(scale, complete_cases=True)
        baseline = Baseline(self.values[scale], estimands.observed(self.confidence), scale)
        if self.question.leads:
            self.found.add_estimates(replace(self.about, model="none"), baseline.results, baseline)
            self.found.warn(self.about, replicate_notes(estimands))
        return baseline

    @cached_property
    def _completed(self) -> dict[str, Estimands]:
        return {scale: self._estimands(scale, complete_cases=False) for scale in self.values}

    def _estimands(self, scale: str, complete_cases: bool) -> Estimands:
        return Estimands(
            self.values[scale],
            self.units.design,
            self.units.domains,
            complete_cases=complete_cases,
            totals=self.question.totals and scale == "original",
            proportion=self.question.proportion,
        )
