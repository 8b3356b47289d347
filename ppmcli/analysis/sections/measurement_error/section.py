"""The section is checked once for the file, and then has one task for each cell."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ppmcli.analysis.cell import Options, Units
from ppmcli.analysis.output import About, Output
from ppmcli.analysis.prepare.answers import as_shares, choose_models, reported_values
from ppmcli.analysis.prepare.checks import (
    domain_notes,
    refuse_final_weight,
    refuse_huge_values,
    refuse_large_export,
)
from ppmcli.analysis.prepare.columns import Finder
from ppmcli.analysis.prepare.entries import entry_for, listed_entry
from ppmcli.analysis.prepare.facts import OutcomeFacts
from ppmcli.analysis.prepare.frame_terms import complete_rows, frame_terms
from ppmcli.analysis.prepare.items import joined, plain_item
from ppmcli.analysis.prepare.phasing import Phasing
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.scope import Membership
from ppmcli.analysis.prepare.universe import ruled_out, universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.sections.measurement_error.fitting import analyse_cell
from ppmcli.analysis.sections.work import Task, Work
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import TILTING
from ppmcli.data.factors import Factor
from ppmcli.engines.base import Settings
from ppmcli.errors import InputError, Note, Problems, counted, row_list
from ppmcli.spec.measurement_error import MeasurementErrorSpec
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.spec.root import Spec

KEY = "measurement_error"


def name_columns(spec: Spec, finder: Finder) -> None:
    section = spec.measurement_error
    assert section is not None
    finder.column(section.auxiliary, (KEY, "auxiliary"), finder.needs.outcomes)
    finder.column(section.true_value, (KEY, "true_value"), finder.needs.outcomes)
    finder.columns(section.outcomes, (KEY, "outcomes"), finder.needs.outcomes)
    finder.terms(section.covariates, (KEY, "covariates"))


def plan(data: Prepared) -> Work:
    spec, section = data.spec, data.spec.measurement_error
    assert section is not None
    problems, notes = Problems(), list[Note]()
    _check_columns(data, section, problems, notes)
    with problems.at(data.places(KEY, "covariates")):
        covariates = _covariates(data, section, notes)
    problems.raise_any()

    # In a fixed order, so that the numbers don't depend on the spec's.
    names = (section.true_value, *sorted(section.outcomes, key=str.casefold))
    outcomes = np.column_stack([_answers(data, name) for name in names])
    responded = ~np.isnan(outcomes[:, 0])
    auxiliary, asked = data.columns[section.auxiliary].values, _asked(data, section.true_value)
    alone = Predictors({section.auxiliary: Factor(section.auxiliary, auxiliary)}, ((section.auxiliary,),))
    with problems.at(data.places(KEY, "auxiliary")):
        # Rows without it are left out, so a survey answer in its place would make the nonresponse vanish.
        if not frame_terms(alone, asked, responded, []).terms:
            raise InputError(
                f"'{section.auxiliary}' is missing for nearly all nonrespondents. Use a variable that is known "
                "for the whole sample, such as one of the frame's."
            )
    compared_on, covariates = joined([alone, covariates]), frame_terms(covariates, asked, responded, notes)
    with problems.at(data.places(KEY)):
        scope = _scope(data, section, covariates, responded, notes)
        refuse_final_weight(data, scope, ~np.isnan(outcomes).all(axis=1))
    with problems.at():
        refuse_large_export(data, 2 * len(names))
    problems.raise_any()

    reported = (~np.isnan(outcomes[scope])).sum(axis=1)
    complete, size = np.count_nonzero(reported == len(names)), len(reported)
    if partly := int(np.count_nonzero(reported) - complete):
        message = (
            f"Only some of the measurement-error outcomes are reported in {counted(partly, 'row')}. The model is "
            "fitted to the complete rows; the others keep what they reported, and the rest is imputed."
        )
        notes.append(Note(Code.PARTIAL_ROWS, message))
    universes = [universe(data, entry_for(data, name)) for name in names]
    conditions = [state for who in universes for state in who.conditions]
    # The outcomes share their rows, so a unit is in scope only if all of their conditions hold.
    out = data.scope & ~np.all([who.asked for who in universes], axis=0)
    together = np.where(out, 0.0, np.max([np.ones(len(data.scope)), *conditions], axis=0))
    membership = Membership.of(data, [np.where(ruled_out(data, conditions), np.nan, together)], compared_on)
    variables = [
        Variable(
            name,
            name,
            y,
            scope,
            "1" if np.isin(y[~np.isnan(y)], (0, 1)).all() else None,
            True,
            bounds=entry_for(data, name).common_bounds,
        )
        for name, y in zip(names, outcomes.T, strict=True)
    ]
    known = Output()
    known.warn(About(), notes)
    methods = [method for method in spec.methods if method != TILTING]
    compared = "inverse_propensity and mar" if "mi" in spec.methods else "inverse_propensity"
    summary = [
        f"measurement error: {section.auxiliary} stands for {section.true_value}; "
        f"{complete:,} of {size:,} reported {', '.join(section.measured)}",
        f"  pmm model by {', '.join(methods)}; compared with {compared}",
    ]
    return Work(
        tasks=_tasks(data, scope, auxiliary, variables, covariates, membership),
        count=len(data.cells),
        seconds=0.03 * len(data.cells) + 1e-7 * size * len(names) * spec.imputations,
        summary=summary,
        known=known,
        outcomes={name: OutcomeFacts(name) for name in names},
        models=dict.fromkeys(names, ("pmm", "mar", "inverse_propensity")),
        items=[plain_item(data, name, compared_on) for name in section.measured],
        variables=variables,
    )


def _tasks(
    data: Prepared,
    scope: Mask,
    auxiliary: Floats,
    variables: list[Variable],
    covariates: Predictors,
    membership: Membership | None,
) -> Iterator[Task]:
    spec, options = data.spec, Options.of(data)
    settings = Settings((), tuple(spec.methods), spec.draws, spec.imputations, spec.confidence)
    answered = np.all([variable.answered for variable in variables], axis=0)
    phasing = replace(Phasing.of(data, Predictors({}, ()), scope, answered), predictors=covariates)
    for cell in data.cells:
        rows = cell.rows[scope[cell.rows]]
        units = Units.of(data, cell, rows, variables, covariates, membership, phasing)
        yield partial(analyse_cell, units, auxiliary[rows], settings, options, data.streams(cell, KEY))


def _check_columns(
    data: Prepared, section: MeasurementErrorSpec, problems: Problems, notes: list[Note]
) -> None:
    roles: list[tuple[str, tuple[str | int, ...]]] = [
        (section.auxiliary, ("auxiliary",)),
        (section.true_value, ("true_value",)),
        *((name, ("outcomes", index)) for index, name in enumerate(section.outcomes)),
    ]
    for index, (name, key) in enumerate(roles):
        with problems.at(data.places(KEY, *key)):
            if any(data.columns[name] is data.columns[other] for other, _ in roles[:index]):
                raise InputError(f"'{name}' already has a role in this section. Give each column one.")
            values = np.where(
                data.scope, _answers(data, name) if index else data.columns[name].values, np.nan
            )
            notes += _check_values(data, name, values)
            if index:
                _refuse_two_meanings(data, name, values)


def _asked(data: Prepared, name: str) -> Mask:
    return universe(data, entry_for(data, name)).asked


def _answers(data: Prepared, name: str) -> Floats:
    """Where `outcomes` has an entry of the same name, its `where` and `missing_when` hold here."""
    entry = listed_entry(data, name)
    return reported_values(data, entry, _asked(data, name), []) if entry else data.answers(name)


def _refuse_two_meanings(data: Prepared, name: str, y: Floats) -> None:
    """The sections share their complete-case rows, so a mean can't be a share in one and of codes in another."""
    entry, weighting = listed_entry(data, name), data.spec.weighting
    entry = entry if entry in data.spec.outcomes else None
    if entry is None and weighting and name in weighting.outcomes and len(np.unique(y[~np.isnan(y)])) == 2:
        entry = OutcomeSpec.model_validate({"name": name})
    event = choose_models(data, entry, y, [])[1] if entry else None
    if event is not None and np.any((as_shares(data, name, y, event) != y) & ~np.isnan(y)):
        raise InputError(
            f"Another section estimates a share of '{name}', and this one would average its codes. "
            "Code the event as 1 and the rest as 0, or list the column in one section only."
        )


def _check_values(data: Prepared, name: str, values: Floats) -> list[Note]:
    known = values[~np.isnan(values)]
    if known.size == 0:
        raise InputError(f"'{name}' is missing in every row that is analysed. Check the name and the codes.")
    if data.is_categorical(name):
        raise InputError(
            f"'{name}' holds categories, and this model needs numbers. "
            "For a category's share, list the column under the top-level `outcomes`."
        )
    refuse_huge_values(name, values)
    if len(np.unique(known)) != 2:
        return []
    message = (
        f"'{name}' has only two values, but the measurement-error model takes it to be normal. "
        "Imputed values, and even means, can fall outside the possible range."
    )
    return [Note(Code.FEW_VALUES, message)]


def _covariates(data: Prepared, section: MeasurementErrorSpec, notes: list[Note]) -> Predictors:
    products = data.products(section.covariates)
    for name in (section.auxiliary, *section.measured):
        if any(data.uses(product, name) for product in products):
            raise InputError(f"'{name}' already has a role in this section. Remove it from the covariates.")
    notes += domain_notes(data, products, "covariates of `measurement_error`")
    return data.predictors(products)


def _scope(
    data: Prepared,
    section: MeasurementErrorSpec,
    covariates: Predictors,
    responded: Mask,
    notes: list[Note],
) -> Mask:
    """The outcomes are imputed together, so they share one set of rows."""
    rule = data.spec.data.missing_predictors
    scope = np.all([_asked(data, name) for name in section.measured], axis=0)
    lacking = scope & np.isnan(data.columns[section.auxiliary].values)
    if lacking.any() and rule == "fail":
        raise InputError(
            f"The auxiliary '{section.auxiliary}' is missing in {row_list(np.flatnonzero(lacking))}. "
            "Fill it in, or set `data.missing_predictors` to drop."
        )
    lost = int(np.count_nonzero(lacking & ~responded))
    unseen = f", with {counted(lost, 'nonrespondent')} among them" if lost else ""
    for rows, code, why in (
        (data.scope & ~scope, Code.NOT_APPLICABLE, "one of its outcomes is not applicable"),
        (lacking, Code.MISSING_AUXILIARY, f"the auxiliary '{section.auxiliary}' is missing{unseen}"),
    ):
        if rows.any():
            message = (
                f"The measurement-error analysis leaves out {counted(int(rows.sum()), 'row')} where {why}. "
                "Its means and totals are for the other rows."
            )
            notes.append(Note(code, message))
    scope &= ~lacking
    if covariates.terms and rule == "drop":
        scope = complete_rows(covariates, scope, responded, notes)
    weighted = data.spec.weighting.outcomes if data.spec.weighting else ()
    elsewhere = {label.casefold() for label in (*data.spec.outcome_labels, *weighted)}
    if np.any(scope != data.scope) and elsewhere.intersection(map(str.casefold, section.measured)):
        message = (
            "A column that another section lists too has that section's complete-case rows in estimates.csv. "
            "The measurement-error rows measure `bias` from their own, fewer, respondents."
        )
        notes.append(Note(Code.COMPLETE_CASES_DIFFER, message))
    return scope
