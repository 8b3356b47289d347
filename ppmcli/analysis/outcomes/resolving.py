"""An entry of `outcomes` against the data: its values, models and predictors, checked once for the file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.checks import domain_notes, refuse_final_weight, refuse_huge_values
from ppmcli.analysis.findings import lambda_text
from ppmcli.analysis.models import MODELS, settings_for
from ppmcli.analysis.outcomes.coverage import complete_rows, known_for_nonrespondents, overstates_totals
from ppmcli.analysis.predictors import Predictors
from ppmcli.analysis.prepared import Prepared
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import matches
from ppmcli.data.column import Column
from ppmcli.engines.base import Settings
from ppmcli.errors import InputError, Note, Problems, counted, row_list
from ppmcli.spec.outcomes import OutcomeSpec

FEW_VALUES = 10
EVENT_ADVICE = (
    "To analyse a category's share, name it with `event`: {{name: {name}, event: CODE}}, "
    "one entry for each category."
)


@dataclass(frozen=True)
class Outcome:
    """Arrays have one element for each row of the file."""

    spec: OutcomeSpec
    label: str
    models: Mapping[str, Settings]
    y: Floats  # on the original scale, 0 or 1 for a proportion; NaN for nonrespondents
    scope: Mask
    predictors: Predictors
    event: str | None  # of a proportion
    overstates_totals: bool
    notes: tuple[Note, ...]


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
    place, fills = data.places("outcomes", index), spec.model != ["gamma"]
    with problems.at(data.places(*(("outcomes", index) if spec.predictors else ()), "predictors")):
        predictors = _predictors(data, spec, fills, notes)
    with problems.at(place):
        scope = data.asked(spec.name)
        y = reported_values(data, spec, scope, notes)
        models, event = choose_models(data, spec, y, notes)
        if event is not None:
            y = np.where(np.isnan(y), np.nan, matches(data.columns[spec.name], [event]))
        check_values(spec, models, y)
        settings = {model: _settings(data, spec, model, notes) for model in models}
    problems.raise_any()

    with problems.at(place):
        predictors = known_for_nonrespondents(predictors, scope, ~np.isnan(y), notes)
        if data.spec.data.missing_predictors == "drop":
            scope = complete_rows(predictors, scope, ~np.isnan(y), notes)
        refuse_final_weight(data, scope, ~np.isnan(y))
    problems.raise_any()
    overstates = overstates_totals(data, scope, spec.name, notes)
    return Outcome(spec, label, settings, y, scope, predictors, event, overstates, tuple(notes))


def _predictors(data: Prepared, spec: OutcomeSpec, fills: bool, notes: list[Note]) -> Predictors:
    listed = data.products(spec.predictors or data.spec.predictors)
    products = [product for product in listed if not data.uses(product, spec.name)]
    if not products:
        raise InputError(f"'{spec.name}' can't predict itself. Give it other predictors.")
    if len(products) < len(listed):
        notes.append(Note(Code.OUTCOME_AS_PREDICTOR, "The outcome is left out of its own predictors."))
    notes += domain_notes(data, products, "predictors")
    return data.predictors(products, fills)


def reported_values(data: Prepared, spec: OutcomeSpec, scope: Mask, notes: list[Note]) -> Floats:
    y = np.where(scope, data.answers(spec.name), np.nan)
    if spec.missing_when:
        holds = data.condition(spec.missing_when)
        y[holds == 1] = np.nan
        unknown = np.count_nonzero(np.isnan(holds) & ~np.isnan(y))
        # A blank flag plainly isn't equal to a code, so only other conditions are in doubt.
        if unknown and any(sign in spec.missing_when.lower() for sign in ("!", "<", ">", "not ")):
            message = (
                f"`missing_when` can't be decided for {counted(unknown, 'value')} because of missing values. "
                "They count as reported; to change that, add `or missing(column)`."
            )
            notes.append(Note(Code.MISSING_WHEN_UNKNOWN, message))
    if skipped := np.count_nonzero(data.scope & ~scope):
        notes.append(Note(Code.NOT_APPLICABLE, f"Left out as not applicable: {counted(skipped, 'row')}."))
    return y


def choose_models(
    data: Prepared, spec: OutcomeSpec, y: Floats, notes: list[Note]
) -> tuple[list[str], str | None]:
    """The models, and the event if the outcome is a proportion."""
    column, reported = data.columns[spec.name], ~np.isnan(y)
    distinct = np.unique(y[reported])
    advice = EVENT_ADVICE.format(name=spec.name)
    two_valued = len(distinct) == 2 or (len(distinct) == 1 and (column.is_text or distinct[0] in (0, 1)))
    default = "binary" if spec.event is not None or (two_valued and spec.transform == "none") else "normal"
    models: list[str] = list(spec.model) if spec.model else [default]
    if "binary" in models:
        if spec.event is None and len(distinct) > 2:
            raise InputError(
                f"'{spec.name}' has {len(distinct):,} values, and the binary model needs two. {advice}"
            )
        return models, _event(spec, column, reported, notes)
    levels = column.categories(reported)[1] if 2 < len(distinct) <= 10 * FEW_VALUES else ()
    labelled = bool(levels) and all(level in column.value_labels for level in levels)
    if distinct.size and (
        column.is_text or (not spec.model and (labelled or data.is_categorical(spec.name)))
    ):
        numbers = "" if column.is_text else " If its codes are scores, say `model: normal`."
        raise InputError(
            f"'{spec.name}' has {len(distinct):,} categories, which have no mean. {advice}{numbers}"
        )
    if (
        not spec.model
        and 2 < len(distinct) <= min(FEW_VALUES, reported.sum() / 3)
        and np.all(distinct % 1 == 0)
    ):
        message = (
            f"The outcome has only {len(distinct)} values, and is treated as a number. If it is one, say "
            f"`model: normal`. If they are unordered categories, its mean is meaningless. {advice}"
        )
        notes.append(Note(Code.FEW_VALUES, message))
    return models, None


def _event(spec: OutcomeSpec, column: Column, reported: Mask, notes: list[Note]) -> str:
    levels = column.categories(reported)[1]
    if spec.event is not None:
        if not matches(column, [spec.event]).any():
            problem = f"No row of '{spec.name}' has the event '{spec.event}'. `ppm inspect FILE` describes the column."
            if len(levels) > 1:
                raise InputError(problem)
            notes.append(Note(Code.EVENT_NOT_FOUND, problem))
        return spec.event
    if set(levels) <= {"0", "1"}:
        return "1"
    for code, opposite in (("yes", "no"), ("true", "false"), ("y", "n")):
        if matches(column, [code]).any() or [level.casefold() for level in levels] == [opposite]:
            return code
    event = "1" if "1" in levels else levels[-1]
    message = f"The outcome is taken as a proportion, and the share of '{event}' is estimated. Set `event` to choose."
    notes.append(Note(Code.EVENT_GUESSED, message))
    return event


def check_values(spec: OutcomeSpec, models: list[str], y: Floats) -> None:
    refuse_huge_values(spec.name, y)
    for applies, wrong, cause, fix in (
        (
            "gamma" in models,
            y < 0,
            "is negative",
            "The gamma model needs amounts from 0 up: use `model: normal`",
        ),
        (spec.transform == "log", y <= 0, "is 0 or negative", "It has no log: use `transform: cbrt`"),
        (spec.transform == "sqrt", y < 0, "is negative", "It has no square root: use `transform: cbrt`"),
    ):
        if applies and wrong.any():
            raise InputError(
                f"'{spec.name}' {cause} in {row_list(np.flatnonzero(wrong))}. {fix}, "
                "or list the code in `data.missing` if it means no answer."
            )


def _settings(data: Prepared, spec: OutcomeSpec, model: str, notes: list[Note]) -> Settings:
    settings, own = settings_for(model, data.spec, spec), MODELS[model]
    if not settings.methods:
        raise InputError(f"Model {model} has only the method {', '.join(own.methods)}. Add it to `methods`.")
    if not own.has_proxy:
        return settings
    if settings.methods == ("ml",):
        settings = replace(settings, lambdas=tuple(lam for lam in settings.lambdas if lam != "uniform"))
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
