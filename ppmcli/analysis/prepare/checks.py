"""Checks that every section makes: for data and designs that would give a wrong number without a sign."""

import math
from collections.abc import Sequence

import numpy as np

from ppmcli.analysis.prepare.phasing import is_asked
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.engines.base import CLEAR_EVIDENCE, NOTABLE_BIAS
from ppmcli.engines.regression import whitening
from ppmcli.errors import InputError, Note, counted, row_list, short_list
from ppmcli.spec import limits
from ppmcli.spec.root import Spec
from ppmcli.spec.terms import Product, product_columns
from ppmcli.survey.estimands import Estimands

FEWEST_DRAWS = 200
ROUNDING = 1e-12
INFORMATIVE_WITHIN = Note(
    Code.INFORMATIVE_WITHIN_WEIGHT,
    "The `within_weight` predicts the outcome, and this model imputes without it, so its weighted MI rows are "
    "marked poor_fit. Tilting, `model: tilting` and weighting allow for it.",
)


def refuse_huge_values(name: str, values: Floats) -> None:
    if (wrong := np.flatnonzero(np.abs(values) > limits.LARGEST_VALUE)).size:
        raise InputError(
            f"'{name}' is infinite or beyond 1e100 in {row_list(wrong)}. Correct the file, "
            "or list the code in `data.missing` if it means no answer."
        )


def refuse_large_export(data: Prepared, variables: int, key: str = "imputed") -> None:
    """`variables` counts each imputed variable once for each model and lambda."""
    values = variables * data.spec.imputations * int(np.count_nonzero(data.scope))
    if getattr(data.spec.output, key) and values > limits.EXPORTED_VALUES:
        raise InputError(
            f"{data.places('output', key)}: The completed data would hold {values:,} values, over the limit "
            f"of {limits.EXPORTED_VALUES:,}. Ask for fewer imputations, lambdas or outcomes."
        )


def few_draws_notes(spec: Spec) -> list[Note]:
    if "bayes" not in spec.methods or spec.draws >= FEWEST_DRAWS:
        return []
    return [
        Note(Code.FEW_DRAWS, f"With only {spec.draws} draws, Bayes intervals are too short. Use thousands.")
    ]


def domain_notes(data: Prepared, products: Sequence[Product], key: str) -> list[Note]:
    """Warn of each domain that the imputation model, whose terms are listed under `key`, knows nothing of."""
    return [
        Note(
            Code.DOMAIN_NOT_IN_PROXY,
            f"The domain '{domain}' is not among the {key}, so imputation pulls its subgroups' estimates "
            "together. Add it to them.",
        )
        for domain in data.spec.domains
        if "mi" in data.spec.methods and not any(_knows(data, product, domain) for product in products)
    ]


def _knows(data: Prepared, product: Product, domain: str) -> bool:
    """Whether the term has the domain, or a column whose categories or ranges each lie within one subgroup."""
    if data.uses(product, domain):
        return True
    groups = data.columns[domain]
    for name in product_columns(product):
        column = data.columns[name]
        rows = np.flatnonzero(data.scope & ~groups.missing & ~column.missing)
        rows = rows[np.lexsort((groups.values[rows], column.values[rows]))]
        changes, is_new = (np.diff(one.values[rows]) != 0 for one in (groups, column))
        is_category = column.is_text or column.name in map(data.source.find, data.spec.data.categorical)
        are_ranges = changes.sum() < len(np.unique(groups.values[rows]))
        if rows.size and not (changes & ~is_new).any() and (is_category or are_ranges):
            return True
    return False


def respondents_only_notes(domains: Sequence[str], predictors: Sequence[str]) -> list[Note]:
    """For a model's rows, where these are known only for those who took part."""
    of_domains = (
        f"Many nonrespondents lack the domain {short_list(domains)}, and this model puts them in no subgroup. "
        "Its rows for those subgroups"
    )
    of_predictors = (
        f"Some who skipped the question have the predictor {short_list(predictors)}, which other nonrespondents "
        "lack. This model can't use it for the one kind alone, so its rows"
    )
    return [
        Note(Code.RESPONDENTS_ONLY, f"{cause} are marked poor_fit. Tilting and weighting allow for this.")
        for cause, names in ((of_domains, domains), (of_predictors, predictors))
        if names
    ]


def asked_cell_notes(data: Prepared, scope: Mask, answered: Mask) -> list[Note]:
    """Each cell has its own model, so nothing can share out the nonrespondents who are in none."""
    return [
        Note(
            Code.RESPONDENTS_ONLY,
            f"Many nonrespondents lack '{name}', so they are in none of its cells, whose estimates and response "
            "rates don't allow for them. Move it from `by` to `domains`.",
        )
        for name in data.spec.by
        if is_asked(data.columns[name].missing, scope & ~answered, scope & answered)
    ]


def refuse_final_weight(data: Prepared, scope: Mask, responded: Mask) -> None:
    """A final weight is 0 for nonrespondents, so weighted estimates would ignore the imputations."""
    spec = data.spec.design
    if not (data.design and spec and spec.weight):
        return
    zero, responded = data.design.weightless(np.flatnonzero(scope)), responded[scope]
    zeros, nonrespondents = int(zero[~responded].sum()), int(np.sum(~responded))
    if zeros > nonrespondents / 2 or (zeros >= max(10, nonrespondents / 10) and not zero[responded].any()):
        replicates = ", or every replicate weight," if spec.replicates else ""
        raise InputError(
            f"The weight '{spec.weight}'{replicates} is 0 for {zeros:,} of {counted(nonrespondents, 'nonrespondent')}, "
            "so it looks like a final weight, and weighted estimates would ignore them. Give base weights in "
            "`design`, or leave units of weight 0 out with `data.where`."
        )


def weightless_notes(weight: Floats, responded: Mask) -> list[Note]:
    """The same fault in one cell, where the file as a whole doesn't have it."""
    if np.count_nonzero(weight[~responded] > 0) or responded.all():
        return []
    message = "Every nonrespondent has a weight of 0, so the weighted rows don't allow for nonresponse."
    return [Note(Code.WEIGHTLESS_NONRESPONDENTS, message)]


def informative_weight_notes(y: Floats, z: Floats, weight: Floats) -> list[Note]:
    """Warn when the weights predict what the predictors leave of the outcome, enough to bias weighted MI.

    `z` has full rank with an intercept among the respondents.
    """
    message = (
        "The weights predict the outcome beyond what the predictors do, so weighted MI is biased. "
        "Add the weight, or the variables behind it, to the predictors."
    )
    return [Note(Code.INFORMATIVE_WEIGHTS, message)] if is_informative(y, z, weight) else []


def is_informative(y: Floats, z: Floats, weight: Floats) -> bool:
    responded = ~np.isnan(y)
    carried = weight[responded]
    if responded.all() or len(carried) < z.shape[1] + 10 or np.ptp(carried) <= ROUNDING * carried.max():
        return False
    known = z[responded]
    basis = whitening(known)(known)
    both = np.stack([y[responded], carried])
    both -= both.mean(axis=1, keepdims=True)
    spread = math.sqrt(float(np.sum((carried * both[0]) ** 2))) / carried.sum()
    both -= (both @ basis / len(carried)) @ basis.T
    products = both[0] * both[1]
    bias = abs(products.sum()) / carried.sum() * weight[~responded].sum() / weight.sum()
    return bool(
        abs(products.sum()) > CLEAR_EVIDENCE * np.linalg.norm(products) and bias > NOTABLE_BIAS * spread
    )


def replicate_notes(estimands: Estimands) -> list[Note]:
    """Count the replicates that give a subgroup no weight, and so can't estimate its mean."""
    notes = []
    for source in estimands.sources:
        domain, empty = source.target.domain, source.estimator.empty_replicates
        for index in (empty * source.estimator.count)[: len(domain.levels)].nonzero()[0]:
            where = f"{domain.name} = {domain.levels[index]}" if domain.name else "the cell"
            message = (
                f"There is no weight for {where} in {counted(int(empty[index]), 'replicate')}, "
                "left out of its mean's variance, which may then be too small."
            )
            notes.append(Note(Code.EMPTY_REPLICATES, message))
    return notes
