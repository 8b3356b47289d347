"""The entry of `outcomes` by which another section reads a column."""

import numpy as np

from ppmcli.analysis.prepare.predictors import NEARLY_ALL
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import universe
from ppmcli.spec.outcomes import OutcomeSpec


def listed_entry(data: Prepared, name: str) -> OutcomeSpec | None:
    """The entry of the top-level `outcomes` whose rows go by this name. Other sections read it alike.

    A column that is listed under other names has what those entries agree on about who was asked and who answered.
    """
    for label, entry in zip(data.spec.outcome_labels, data.spec.outcomes, strict=True):
        if label.casefold() == name.casefold():
            return entry
    if not (entries := [entry for entry in data.spec.outcomes if entry.name.casefold() == name.casefold()]):
        return None
    rules = {key: getattr(entries[0], key) for key in ("where", "missing_when", "bounds")}
    rules = {key: rule for key, rule in rules.items() if all(getattr(one, key) == rule for one in entries)}
    if rules.get("where"):
        answered, asked = ~np.isnan(data.answers(entries[0].name)), universe(data, entries[0]).asked
        if np.count_nonzero(answered & data.scope & ~asked) > (1 - NEARLY_ALL) * np.count_nonzero(answered):
            del rules["where"]  # it picks a subgroup, and is no skip pattern
    return OutcomeSpec.model_validate({"name": name}).model_copy(update=rules)


def entry_for(data: Prepared, name: str) -> OutcomeSpec:
    return listed_entry(data, name) or OutcomeSpec.model_validate({"name": name})


def narrowed(entry: OutcomeSpec, where: str | None) -> OutcomeSpec:
    """With a further condition."""
    both = f"({entry.where}) and ({where})" if entry.where and where else entry.where or where
    return entry.model_copy(update={"where": both})
