"""One outcome in one cell: its complete cases, and its models turned into rows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.checks import informative_weight_notes, replicate_notes, weightless_notes
from ppmcli.analysis.findings import About, Baseline, Completed, Curve, Findings, Row, lambda_text
from ppmcli.analysis.models import MODELS, fit_model
from ppmcli.analysis.outcomes.cautions import UNSTABLE_BACK_TRANSFORM, blows_up, cautioned
from ppmcli.analysis.outcomes.coverage import NOTABLE_SHARE, ZEROS_OVERSTATE, overstatement
from ppmcli.analysis.outcomes.task import Question, Units
from ppmcli.analysis.outcomes.taxonomy import NO_NONRESPONSE, evidence
from ppmcli.analysis.outcomes.tipping import tipping_rows
from ppmcli.analysis.outcomes.transforms import TRANSFORMS
from ppmcli.analysis.outcomes.weighted_ml import WeightedMl
from ppmcli.analysis.predictors import Matrix
from ppmcli.arrays import Floats
from ppmcli.engines.base import (
    CAUTIONS,
    Diagnostic,
    Estimate,
    Fit,
    Imputations,
    Sample,
    Settings,
    Streams,
    worst,
)
from ppmcli.engines.mixture import lambda_of
from ppmcli.engines.proxy import is_weak
from ppmcli.errors import CannotEstimate
from ppmcli.survey.completed import Estimands, Pooling, Result

MI_TIPPING_GRID = np.arange(11) / 10


def analyse_cell(question: Question, cell: Mapping[str, str], units: Units, streams: Streams) -> Findings:
    with np.errstate(all="ignore"):  # a number that isn't finite gets a status instead
        return _Cell(question, About(question.label, cell), units).run(streams)


class _Cell:
    def __init__(self, question: Question, about: About, units: Units) -> None:
        self.question, self.about, self.found = question, about, Findings()
        self.confidence = next(iter(question.models.values())).confidence
        self.units, self.all_rows = units, len(units.y)
        self.overstates_totals = question.overstates_totals
        if question.gamma:
            self.units, notes = units.for_gamma(question.gamma)
            self.found.warn(about, notes * question.leads)
            left = ~np.isin(units.rows, self.units.rows, assume_unique=True) & (units.y == 0)
            self.overstates_totals |= overstatement(int(left.sum()), ~np.isnan(self.units.y)) > NOTABLE_SHARE
            self.found.warn(
                about,
                [ZEROS_OVERSTATE] * (self.overstates_totals > question.overstates_totals and question.totals),
            )
        self.values = {"original": self.units.y}
        if question.transform != "none":
            self.values[question.transform] = TRANSFORMS[question.transform].forward(self.units.y)
        self.baselines: dict[str, Baseline] = {}
        self._matrices: dict[bool, Matrix] = {}

    def run(self, streams: Streams) -> Findings:
        for scale, y in self.values.items():
            estimands = self._estimands(scale, complete_cases=True)
            self.baselines[scale] = baseline = Baseline(y, estimands.observed(self.confidence), scale)
            if self.question.leads:
                self.found.add_estimates(replace(self.about, model="none"), baseline.results, baseline)
                self.found.warn(self.about, replicate_notes(estimands) * (scale == "original"))
        if self.units.design:
            self.found.warn(self.about, weightless_notes(self.units.design.weight, ~np.isnan(self.units.y)))
        for name, settings in self.question.models.items():
            self._model(name, settings, streams.child(name))
        return self.found

    def _estimands(self, scale: str, complete_cases: bool = False) -> Estimands:
        return Estimands(
            self.values[scale],
            self.units.design,
            self.units.domains,
            complete_cases=complete_cases,
            totals=self.question.totals and scale == "original",
            proportion=self.question.proportion,
        )

    @cached_property
    def completed(self) -> dict[str, Estimands]:
        return {scale: self._estimands(scale) for scale in self.values}

    def _matrix(self, name: str) -> Matrix:
        intercept = MODELS[name].intercept
        if intercept not in self._matrices:
            self._matrices[intercept] = self.units.matrix(name)
            self.found.warn(self.about, self._matrices[intercept].notes)
        return self._matrices[intercept]

    def _model(self, name: str, settings: Settings, streams: Streams) -> None:
        model, about = MODELS[name], replace(self.about, model=name)
        scale = list(self.values)[-1] if model.transforms else "original"
        sample = self.units.sample(self._matrix(name), self.values[scale])
        methods = tuple(dict.fromkeys(("ml",) * model.tips + settings.methods))
        fit = fit_model(name, sample, replace(settings, methods=methods), streams)

        results = [
            Result("", "", "mean", False, own) for own in fit.estimates if own.method in settings.methods
        ]
        weighted = None
        if name == "normal" and self.units.design:
            weighted, rows = self._weighted_ml(sample, fit, scale)
            results += rows * ("ml" in settings.methods)
        results.sort(key=lambda result: result.estimate.method != "ml")
        self._add(about, results, scale)
        for imputations in fit.imputations:
            pooled = self._pool(imputations, scale, about if self.question.keeps_imputations else None)
            if scale != "original" and blows_up(pooled, self.baselines):
                caution = "weak_proxy" if imputations.lam else "poor_fit"
                pooled["original"] = [cautioned(row, caution) for row in pooled["original"]]
                self.found.warn(about, [UNSTABLE_BACK_TRANSFORM])
            for own, rows in pooled.items():
                self._add(about, rows, own)
            results += [row for row in pooled[scale] if not row.domain and row.statistic == "mean"]

        excluded = [Diagnostic("excluded_rows", self.all_rows - len(sample.y))] * bool(self.question.gamma)
        self.found.add_diagnostics(about, [*fit.diagnostics, *excluded])
        self.found.warn(about, fit.notes)
        if sample.weight is not None and any(own.status in CAUTIONS for own in fit.imputations):
            z = self.units.matrix("normal").z if not model.intercept else sample.z
            self.found.warn(self.about, informative_weight_notes(sample.y, z, sample.weight))
        if model.has_proxy:
            self.found.add("taxonomy", [about.columns | self._taxonomy(sample, fit, results)])
        curves = dict(fit.curves)
        if model.tips and "phi" in curves:
            how = {"method": "ml", "weighted": weighted is not None, "scale": scale}
            curves["phi"] = curves["phi"] if weighted is None else weighted.curve()[:4]
            unlike_benchmark = scale != "original" or (self.units.design is not None and weighted is None)
            if self.question.benchmark is not None and unlike_benchmark:
                how = {"method": "mi", "weighted": self.units.design is not None, "scale": "original"}
                curves["phi"] = self._mi_curve(name, sample, settings, streams, scale)
            self._add_tipping(about.columns | how, curves["phi"], sample, fit, weighted)
        if self.question.keeps_curves:
            self.found.curves += [Curve(about, key, values) for key, values in curves.items()]

    def _add(self, about: About, results: list[Result], scale: str) -> None:
        if self.overstates_totals:
            results = [cautioned(row, "poor_fit") if row.statistic == "total" else row for row in results]
        self.found.add_estimates(about, results, self.baselines[scale])

    def _weighted_ml(self, sample: Sample, fit: Fit, scale: str) -> tuple[WeightedMl | None, list[Result]]:
        unweighted = [own for own in fit.estimates if own.method == "ml"]
        statistics = ("mean", "total") if self.question.totals and scale == "original" else ("mean",)
        if self.units.design and any(own.status in CAUTIONS for own in unweighted):
            try:
                cases = [own.estimate for own in self.baselines[scale].results if not own.domain]
                single_psu = any(own.status == "single_psu" for own in cases)
                weighted = WeightedMl(sample, self.units.design, self.confidence, single_psu)
                return weighted, weighted.results(unweighted, statistics)
            except CannotEstimate as error:
                unweighted = [Estimate("ml", own.lam, status=error.status) for own in unweighted]
        return None, [Result("", "", statistic, True, own) for own in unweighted for statistic in statistics]

    def _pool(self, imputations: Imputations, scale: str, keep_as: About | None) -> dict[str, list[Result]]:
        """The MI rows on the model's scale and on the original one, from one pass over the imputations."""
        poolings = {own: Pooling(self.completed[own]) for own in dict.fromkeys(("original", scale))}
        kept: dict[str, list[Floats]] = {own: [] for own in poolings}
        for block in imputations.blocks() if imputations.status in CAUTIONS else ():
            for own, pooling in poolings.items():
                values = block if own == scale else TRANSFORMS[scale].back(block)
                pooling.add(values)
                kept[own] += [values.copy()] if keep_as else []
        if keep_as and kept[scale]:
            names = {own: self.question.column + f"_{own}" * (own != "original") for own in kept}
            lam = [] if imputations.lam is None else [f"lambda_{lambda_text(imputations.lam)}"]
            observed = {names[own]: self.values[own] for own in kept}
            imputed = {names[own]: np.concatenate(blocks) for own, blocks in kept.items()}
            name = (keep_as.outcome, keep_as.model, *lam)
            self.found.completed.append(Completed(name, self.units.rows, observed, imputed))
        return {
            own: pooling.results("mi", imputations.lam, self.confidence, imputations.status)
            for own, pooling in poolings.items()
        }

    def _add_tipping(
        self, how: Row, curve: Floats, sample: Sample, fit: Fit, weighted: WeightedMl | None
    ) -> None:
        status = worst("ok", *(own.status for own in fit.estimates if own.status in CAUTIONS))
        if _is_weak(sample, fit) or (weighted is not None and weighted.weak):
            status = "weak_proxy"
        if curve.shape[1] > 1:
            self.found.add(
                "tipping",
                (how | row | {"status": status} for row in tipping_rows(curve, self.question.benchmark)),
            )

    def _mi_curve(
        self, name: str, sample: Sample, settings: Settings, streams: Streams, scale: str
    ) -> Floats:
        """A benchmark is a weighted mean on the original scale. Where ML gives no such mean, MI does."""
        grid = replace(settings, methods=("mi",), lambdas=tuple(map(lambda_of, MI_TIPPING_GRID.tolist())))
        points = []
        for phi, imputations in zip(
            MI_TIPPING_GRID, fit_model(name, sample, grid, streams).imputations, strict=True
        ):
            rows = self._pool(imputations, scale, None)["original"]
            own = [row.estimate for row in rows if not row.domain and row.statistic == "mean"][-1]
            if own.status not in CAUTIONS:
                break
            points.append((phi, own.estimate, own.ci_low, own.ci_high))
        return np.array(points).reshape(-1, 4).T

    def _taxonomy(self, sample: Sample, fit: Fit, results: list[Result]) -> Row:
        n, responded = len(sample.y), sample.responded
        row: Row = {
            "n": n,
            "respondents": int(responded.sum()),
            "response_rate": responded.mean() if n else None,
        }
        if sample.weight is not None and sample.weight.sum() > 0:
            row["weighted_response_rate"] = float(sample.weight @ responded / sample.weight.sum())
        if fit.proxy is None:
            why = f"No assessment was possible. {fit.notes[0].message}" if fit.notes else NO_NONRESPONSE
            return row | {"reading": why}
        means = [result for result in results if result.statistic == "mean"]
        return row | evidence(
            fit.proxy, means, 1 - row["response_rate"], self.question.taxonomy, _is_weak(sample, fit)
        )


def _is_weak(sample: Sample, fit: Fit) -> bool:
    return fit.proxy is None or is_weak(fit.proxy.rho, int(sample.responded.sum()), sample.z.shape[1])
