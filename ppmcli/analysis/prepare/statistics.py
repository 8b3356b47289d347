"""The statistics that the spec asks for beside the mean and the total, checked against the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ppmcli.analysis.prepare.answers import as_shares, reported_values
from ppmcli.analysis.prepare.censoring import censoring, denominator_notes
from ppmcli.analysis.prepare.checks import refuse_huge_values
from ppmcli.analysis.prepare.entries import entry_for, listed_entry
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import matches
from ppmcli.data.ends import Ends
from ppmcli.errors import InputError, Note, Problems, row_list, short_list
from ppmcli.spec.statistics import DifferenceSpec
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.statistics.difference import Difference
from ppmcli.survey.statistics.gini import Gini
from ppmcli.survey.statistics.poverty_rate import PovertyRate
from ppmcli.survey.statistics.quantile import Quantile
from ppmcli.survey.statistics.quintile_share import QuintileShare
from ppmcli.survey.statistics.ratio import Ratio


def with_further(data: Prepared, variable: Variable, notes: list[Note]) -> Variable:
    """Raises an InputError whose problems have their places in the spec."""
    problems = Problems()
    ends = censoring(data, variable, problems, notes)
    further = (
        *_quantiles(data, variable, problems, ends),
        *_inequality(data, variable, problems, ends),
        *_ratios(data, variable, problems, notes),
        *_differences(data, variable, problems),
    )
    problems.raise_any()
    return replace(variable, further=further)


def _quantiles(data: Prepared, variable: Variable, problems: Problems, ends: Ends) -> Iterator[Statistic]:
    entry = listed_entry(data, variable.label)
    if entry is None or not entry.quantiles:
        return
    with problems.at(data.places("outcomes", data.spec.outcomes.index(entry), "quantiles")):
        if variable.proportion or variable.categories:
            raise InputError(
                f"'{variable.label}' is analysed as shares, which have no quantiles. Remove this key, "
                "or if its values are amounts, say `model: normal`."
            )
        for probability in sorted(entry.quantiles):
            yield Quantile(probability, data.spec.confidence, ends.bottom, ends.top)


def _inequality(data: Prepared, variable: Variable, problems: Problems, ends: Ends) -> Iterator[Statistic]:
    """A negative value is more often a code than a loss, so it counts only where `bounds` allows it."""
    entry = listed_entry(data, variable.label)
    if entry is None or not entry.inequality:
        return
    with problems.at(data.places("outcomes", data.spec.outcomes.index(entry), "inequality")):
        if variable.proportion or variable.categories or data.columns[entry.name].is_date:
            raise InputError(
                f"'{variable.label}' is analysed as shares or dates, which have no inequality. Remove this key, "
                "or if its values are amounts, say `model: normal`."
            )
        rows, stated = np.flatnonzero(variable.y < 0), entry.bounds and not isinstance(entry.bounds[0], str)
        if rows.size and not stated:
            raise InputError(
                f"'{entry.name}' is negative in {row_list(rows)}. If those are codes for no answer, list them in "
                "`data.missing`. If they are losses, make them 0 with `data.derive`, or keep them with "
                "`bounds: [-inf, inf]`: a Gini coefficient can then pass 1."
            )
        limits = {"least": -np.inf if rows.size else 0.0, "bottom_code": ends.bottom, "top_code": ends.top}
        for name, line in entry.inequality:
            yield (
                PovertyRate(line, **limits) if line else (Gini if name == "gini" else QuintileShare)(**limits)
            )


def _ratios(data: Prepared, variable: Variable, problems: Problems, notes: list[Note]) -> Iterator[Statistic]:
    for index, ratio in enumerate(data.spec.ratios):
        if ratio.numerator.casefold() == variable.label.casefold():
            with problems.at(data.places("ratios", index)):
                if variable.categories:
                    raise InputError(
                        f"'{variable.label}' has categories, so it can't be a numerator. "
                        "For the count of one category, list it again with an `event` and a `label`."
                    )
                yield Ratio(ratio.denominator, _denominator(data, ratio.denominator, variable, notes))


def _denominator(data: Prepared, name: str, variable: Variable, notes: list[Note]) -> Floats:
    """An outcome is read as it is there. Any other column may be known for unit nonrespondents too."""
    column, entry = data.columns[name], entry_for(data, name)
    if column.is_date or (data.is_categorical(name) and entry.event is None):
        raise InputError(f"The denominator '{name}' is not an amount. Give a numeric column.")
    if column is data.columns[variable.column] and entry.event is None:
        raise InputError(f"'{name}' is the numerator too. Give another denominator.")
    asked = universe(data, entry).asked
    if (rows := np.flatnonzero(variable.asked & ~asked)).size:
        raise InputError(
            f"The denominator '{name}' doesn't apply in {row_list(rows)}, where '{variable.label}' does. "
            "Leave those out with the outcome's `where`, or if the value there is 0, use `data.recode`."
        )
    values = np.where(variable.asked, column.values, np.nan)
    of_others = values[variable.asked & ~data.unit_respondents]
    if listed_entry(data, name):
        values = as_shares(data, name, reported_values(data, entry, variable.asked, []), entry.event)
    elif not np.nan_to_num(of_others).any() and (of_others == 0).any():
        values = np.where(data.unit_respondents, values, np.nan)
        message = f"No unit nonrespondent has a denominator '{name}' other than 0, so it counts as missing for them."
        notes.append(Note(Code.DENOMINATOR_MISSING, message))
    refuse_huge_values(name, values)
    if variable.answered.any() and np.isnan(values[variable.answered]).all():
        raise InputError(f"No unit has both '{variable.label}' and '{name}'. Check the missing codes.")
    if entry.event is None:
        notes += denominator_notes(data, entry, values[variable.answered])
    return values


def _differences(data: Prepared, variable: Variable, problems: Problems) -> Iterator[Statistic]:
    listed: list[tuple[str, str]] = []
    for index, difference in enumerate(data.spec.differences):
        with problems.at(data.places("differences", index)):
            for pair in _versus(data, difference):
                if pair in listed:
                    raise InputError("This difference is listed twice. Remove one.")
                listed.append(pair)
                yield Difference(*pair, proportion=variable.proportion or bool(variable.categories))


def _versus(data: Prepared, spec: DifferenceSpec) -> Iterator[tuple[str, str]]:
    """The domain and the level, as the results spell them. Nothing if the domain itself has a fault."""
    for domain in (domain for domain in data.domains if domain.name.casefold() == spec.domain.casefold()):
        if len(domain.levels) < 2:
            raise InputError(
                f"'{domain.name}' has only one level, so there is nothing to compare. Remove it here."
            )
        if spec.versus is None:
            yield domain.name, domain.levels[0]
            continue
        codes = np.unique(domain.codes[matches(data.columns[domain.name], [spec.versus]) & domain.inside])
        if len(codes) != 1:
            raise InputError(
                f"'{spec.versus}' is not one level of '{domain.name}'. Give one of {short_list(list(domain.levels))}."
            )
        yield domain.name, domain.levels[codes[0]]
