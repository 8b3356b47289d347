"""An entry of `outcomes` against the data: its values, models and predictors, checked once for the file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.prepare.answers import as_shares, check_values, choose_models, reported_values
from ppmcli.analysis.prepare.bounds import bracket_notes, brackets_of
from ppmcli.analysis.prepare.categories import as_categories
from ppmcli.analysis.prepare.checks import asked_cell_notes, domain_notes, refuse_final_weight
from ppmcli.analysis.prepare.frame_terms import complete_rows, frame_terms, known_for_nonrespondents
from ppmcli.analysis.prepare.phasing import Phasing
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.scope import Membership
from ppmcli.analysis.prepare.statistics import with_further
from ppmcli.analysis.prepare.universe import blank_filter_notes, universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.prepare.within import within_notes
from ppmcli.analysis.tables import lambda_text
from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import MODELS, TILTING
from ppmcli.engines.base import Settings
from ppmcli.errors import InputError, Note, Problems
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.spec.root import Spec


@dataclass(frozen=True)
class Outcome:
    """Arrays have one element for each row of the file."""

    spec: OutcomeSpec
    variable: Variable
    models: Mapping[str, Settings]
    scope: Mask  # those who were asked, less any that were dropped for their predictors
    predictors: Predictors  # those that nonrespondents have too
    phasing: Phasing
    membership: Membership | None
    notes: tuple[Note, ...]

    @property
    def has_proxy(self) -> bool:
        return any(MODELS[name].has_proxy for name in self.models)


def resolve_outcomes(data: Prepared) -> list[Outcome]:
    problems, outcomes = Problems(), []
    for index, label in enumerate(data.spec.outcome_labels):
        with problems.at():
            outcomes.append(_resolve(data, index, label))
    problems.raise_any()
    return outcomes


def _resolve(data: Prepared, index: int, label: str) -> Outcome:
    spec, problems = data.spec.outcomes[index], Problems()
    notes: list[Note] = []
    place = data.places("outcomes", index)
    fills = any(MODELS[name].intercept for name in spec.model or ["normal"])
    with problems.at(data.places(*(("outcomes", index) if spec.predictors else ()), "predictors")):
        predictors = _predictors(data, spec, fills, notes)
    with problems.at(place):
        who = universe(data, spec)
        scope = asked = who.asked
        if spec.where and not asked.any():
            raise InputError(f"No eligible row meets the `where` of '{label}'. Check the condition.")
        y = reported_values(data, spec, scope, notes)
        models, event = choose_models(data, spec, y, notes)
        y = as_shares(data, spec.name, y, event)
        check_values(spec, models, y)
        brackets = brackets_of(data, spec, asked, y)
        categories: tuple[str, ...] = ()
        if MODELS[models[0]].shares:
            y, categories = as_categories(data.columns[spec.name], spec, y, notes)
        settings = {model: _settings(data, spec, model, notes) for model in models}
    problems.raise_any()

    if data.spec.population:  # those without an answer count among the rest of the population
        scope = scope & ~np.isnan(y)
    with problems.at(place):
        listed, predictors = predictors, known_for_nonrespondents(predictors, scope, ~np.isnan(y), notes)
        if data.spec.data.missing_predictors == "drop":
            of_frame = frame_terms(predictors, scope, data.unit_respondents, [])
            scope = complete_rows(of_frame, scope, ~np.isnan(y), notes)
        refuse_final_weight(data, scope, ~np.isnan(y))
        notes += within_notes(data, ~np.isnan(y))
    problems.raise_any()
    variable = Variable(
        label, spec.name, y, asked, event, bounds=spec.common_bounds, categories=categories, brackets=brackets
    )
    variable = with_further(data, variable, notes)
    notes += _unimputed_notes(data, variable, settings)
    notes += asked_cell_notes(data, scope, variable.answered)
    notes += bracket_notes(brackets, y) + blank_filter_notes(data, spec)
    phasing = Phasing.of(data, listed, scope, variable.answered, None if "nominal" in models else y, brackets)
    membership = Membership.of(data, who.conditions, predictors.without(phasing.telling))
    return Outcome(spec, variable, settings, scope, predictors, phasing, membership, tuple(notes))


def _unimputed_notes(data: Prepared, variable: Variable, models: Iterable[str]) -> list[Note]:
    """Only tilting adjusts a statistic that needs more than the outcome's own imputations."""
    if TILTING in data.spec.methods and any(MODELS[name].has_proxy for name in models):
        return []
    message = (
        "The denominator '{}' has missing values, so that ratio is not imputed and has no row at any lambda. "
        "Tilting can adjust it: have tilting among the `methods`, and a proxy model such as normal."
    )
    lacking = (
        statistic
        for statistic in variable.further
        if statistic.lacking is not None and statistic.lacking[variable.asked].any()
    )
    return [
        Note(Code.DENOMINATOR_MISSING, message.format(statistic.qualifier.denominator))
        for statistic in lacking
    ]


def _predictors(data: Prepared, spec: OutcomeSpec, fills: bool, notes: list[Note]) -> Predictors:
    listed = data.products(spec.predictors or data.spec.predictors)
    products = [product for product in listed if not data.uses(product, spec.name)]
    if not products:
        raise InputError(f"'{spec.name}' can't predict itself. Give it other predictors.")
    if len(products) < len(listed):
        notes.append(Note(Code.OUTCOME_AS_PREDICTOR, "The outcome is left out of its own predictors."))
    notes += domain_notes(data, products, "predictors")
    return data.predictors(products, fills)


def _settings(data: Prepared, spec: OutcomeSpec, model: str, notes: list[Note]) -> Settings:
    settings, entry = settings_for(model, data.spec, spec), MODELS[model]
    if not (settings.methods or (entry.is_tilted and TILTING in data.spec.methods)):
        raise InputError(
            f"Model {model} has only the method {', '.join(entry.methods)}. Add it to `methods`."
        )
    if not entry.has_proxy and entry.lambdas is None:
        return settings
    if not entry.has_proxy:
        settings = replace(settings, lambdas=entry.lambdas or ())
    if settings.methods == ("ml",):
        settings = replace(settings, lambdas=tuple(lam for lam in settings.lambdas if lam != "uniform"))
    if not settings.methods:  # it is fitted only for its rho and d
        return replace(settings, lambdas=(0.0,))
    if not settings.lambdas:
        raise InputError(
            f"Model {model} can use none of the lambdas: gamma has 0 and inf only, and uniform needs the "
            "method bayes or mi. Change `lambda`."
        )
    skipped = [lambda_text(lam) for lam in data.spec.lambdas if lam not in settings.lambdas]
    if skipped and "lambdas" in data.spec.model_fields_set:
        message = (
            f"Model {model} has no lambda = {', '.join(skipped)} with these methods, so that is skipped."
        )
        notes.append(Note(Code.LAMBDA_SKIPPED, message))
    return settings


def settings_for(name: str, spec: Spec, outcome: OutcomeSpec) -> Settings:
    """Those of the spec's methods and lambdas that the model has."""
    model = MODELS[name]
    options = {key: value for key in ("zeros", "knots") if (value := getattr(outcome, key)) is not None}
    lambdas = tuple(lam for lam in spec.lambdas if model.lambdas is None or lam in model.lambdas)
    return Settings(
        lambdas=lambdas if model.has_proxy else (),
        methods=tuple(method for method in model.methods if method in spec.methods),
        draws=spec.draws,
        imputations=spec.imputations,
        confidence=spec.confidence,
        as_published=spec.as_published,
        **spec.mcmc.model_dump(),
        **options,
    )
