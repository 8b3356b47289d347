"""The task of one outcome in one cell: fit each model, and turn the fit into rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ppmcli.analysis.checks import informative_weight_notes
from ppmcli.analysis.findings import About, Curve, Findings
from ppmcli.analysis.models import MODELS, fit_model
from ppmcli.analysis.outcomes.cautions import (
    BIASED_BACK_TRANSFORM,
    back_transform_misses,
    cautioned,
    clustering_notes,
    mark_unstable,
)
from ppmcli.analysis.outcomes.cell import OutcomeCell
from ppmcli.analysis.outcomes.task import Question, Units
from ppmcli.analysis.outcomes.taxonomy import rests_on_chance, taxonomy_row
from ppmcli.analysis.outcomes.tipping import tipping_rows
from ppmcli.analysis.outcomes.transforms import TRANSFORMS
from ppmcli.analysis.outcomes.weighted_ml import WeightedMl
from ppmcli.arrays import Floats
from ppmcli.catalog.statuses import Status, worst
from ppmcli.engines.base import Diagnostic, Estimate, Settings, Streams
from ppmcli.engines.mixture import lambda_of
from ppmcli.errors import CannotEstimate
from ppmcli.survey.completed import Result

FEWEST_TO_COMPARE = 20  # imputations, for a standard error steady enough to judge
MI_TIPPING_GRID = [step / 10 for step in range(11)]


def analyse_cell(question: Question, key: Mapping[str, str], units: Units, streams: Streams) -> Findings:
    with np.errstate(all="ignore"):  # a number that isn't finite gets a status instead
        cell = OutcomeCell(question, About(question.label, key), units)
        for name, settings in question.models.items():
            _Fitted(cell, name, settings, streams.child(name)).report()
    return cell.found


class _Fitted:
    """One model in the cell. One with tipping points is fitted by ML even if no ML row is asked for."""

    def __init__(self, cell: OutcomeCell, name: str, settings: Settings, streams: Streams) -> None:
        self.cell, self.name, self.settings, self.streams = cell, name, settings, streams
        self.about, self.scale, self.sample = (
            replace(cell.about, model=name),
            cell.scale_of(name),
            cell.sample(name),
        )
        methods = tuple(dict.fromkeys(("ml",) * MODELS[name].tips + settings.methods))
        self.fit = fit_model(name, self.sample, replace(settings, methods=methods), streams)
        self.weighted: WeightedMl | None = None

    def report(self) -> None:
        model, question, found = MODELS[self.name], self.cell.question, self.cell.found
        means = self._add_direct_rows() + self._add_imputed_rows()
        excluded = [Diagnostic("excluded_rows", self.cell.excluded)] * bool(question.gamma)
        found.add_diagnostics(self.about, [*self.fit.diagnostics, *excluded])
        found.warn(self.about, self.fit.notes)
        if self.sample.weight is not None and any(own.status.has_estimate for own in self.fit.imputations):
            z = self.cell.matrix("normal").z
            found.warn(self.cell.about, informative_weight_notes(self.sample.y, z, self.sample.weight))
        self._check_clustering(means)
        if model.has_proxy:
            found.add(
                "taxonomy",
                [self.about.columns | taxonomy_row(self.sample, self.fit, means, question.taxonomy)],
            )
        curves = dict(self.fit.curves)
        if model.tips and "phi" in curves:
            curves["phi"] = self._add_tipping()
        if question.keeps_curves:
            found.curves += [Curve(self.about, key, values) for key, values in curves.items()]

    def _add_direct_rows(self) -> list[Result]:
        """ML and Bayes. Returns the means."""
        results = [Result("", "", "mean", False, own) for own in self.fit.estimates]
        if self.name == "normal":
            results += self._weighted_ml()
        results = [result for result in results if result.estimate.method in self.settings.methods]
        results.sort(key=lambda result: result.estimate.method != "ml")
        self.cell.add(self.about, results, self.scale)
        return [result for result in results if result.statistic == "mean"]

    def _weighted_ml(self) -> list[Result]:
        design, unweighted = self.cell.units.design, [own for own in self.fit.estimates if own.method == "ml"]
        cases = [row for row in self.cell.baselines[self.scale].results if row.weighted and not row.domain]
        statistics = [row.statistic for row in cases]
        if design and any(own.status.has_estimate for own in unweighted):
            try:
                single_psu = cases[0].estimate.status == Status.SINGLE_PSU
                self.weighted = WeightedMl(self.sample, design, self.cell.confidence, single_psu)
                return self.weighted.results(unweighted, statistics)
            except CannotEstimate as error:
                unweighted = [Estimate("ml", own.lam, status=error.status) for own in unweighted]
        return [Result("", "", statistic, True, own) for own in unweighted for statistic in statistics]

    def _add_imputed_rows(self) -> list[Result]:
        """Returns the whole cell's means on the model's scale."""
        means, keep_as = [], self.about if self.cell.question.keeps_imputations else None
        se = self.cell.baselines["original"].results[0].estimate.se
        transform = TRANSFORMS.get(self.scale) if self.fit.imputations else None
        biased = transform is not None and back_transform_misses(self.sample, transform, se)
        self.cell.found.warn(self.about, [BIASED_BACK_TRANSFORM] * biased)
        for imputations in self.fit.imputations:
            pooled = self.cell.pool(imputations, self.scale, keep_as)
            self.cell.found.warn(self.about, mark_unstable(pooled, self.cell.baselines, imputations.lam))
            if biased:
                pooled["original"] = [cautioned(row, Status.POOR_FIT) for row in pooled["original"]]
            for scale, rows in pooled.items():
                self.cell.add(self.about, rows, scale)
            means += _whole_means(pooled[self.scale])
        return means

    def _check_clustering(self, means: list[Result]) -> None:
        design, weighted = self.cell.units.design, self.weighted
        if design is None or not design.may_be_clustered or self.settings.imputations < FEWEST_TO_COMPARE:
            return
        if self.name == "reg":
            with suppress(CannotEstimate):
                weighted = WeightedMl(self.sample, design, self.cell.confidence)
        if weighted is not None:
            self.cell.found.warn(self.about, clustering_notes(means, weighted))

    def _add_tipping(self) -> Floats:
        """Returns the curve. A benchmark is a weighted mean on the original scale: where ML gives none, MI does."""
        benchmark, has_design = self.cell.question.benchmark, self.cell.units.design is not None
        if benchmark is not None and (self.scale != "original" or (has_design and self.weighted is None)):
            curve, how = self._mi_curve(), {"method": "mi", "weighted": has_design, "scale": "original"}
        else:
            curve = self.fit.curves["phi"] if self.weighted is None else self.weighted.curve()[:4]
            how = {"method": "ml", "weighted": self.weighted is not None, "scale": self.scale}
        weak = rests_on_chance(self.sample, self.fit) or (self.weighted is not None and self.weighted.weak)
        cautions = (own.status for own in self.fit.estimates if own.status.has_estimate)
        how["status"] = Status.WEAK_PROXY if weak else worst(Status.OK, *cautions)
        if curve.shape[1] > 1:
            self.cell.found.add(
                "tipping", (self.about.columns | how | row for row in tipping_rows(curve, benchmark))
            )
        return curve

    def _mi_curve(self) -> Floats:
        grid = replace(self.settings, methods=("mi",), lambdas=tuple(map(lambda_of, MI_TIPPING_GRID)))
        fit, points = fit_model(self.name, self.sample, grid, self.streams), []
        for phi, imputations in zip(MI_TIPPING_GRID, fit.imputations, strict=True):
            own = _whole_means(self.cell.pool(imputations, self.scale)["original"])[-1].estimate
            if not own.status.has_estimate:
                break
            points.append((phi, own.estimate, own.ci_low, own.ci_high))
        return np.array(points).reshape(-1, 4).T


def _whole_means(rows: list[Result]) -> list[Result]:
    """The unweighted one, then any weighted one."""
    return [row for row in rows if not row.domain and row.statistic == "mean"]
