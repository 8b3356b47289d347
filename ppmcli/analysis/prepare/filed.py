"""A variable as the file has it: with the values that were filled in, and those of unit nonrespondents."""

from dataclasses import replace

import numpy as np

from ppmcli.analysis.prepare.answers import as_shares
from ppmcli.analysis.prepare.checks import refuse_huge_values
from ppmcli.analysis.prepare.entries import entry_for
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.survey.statistics.base import Statistic
from ppmcli.survey.statistics.ratio import Ratio


def as_filed(data: Prepared, share: Variable) -> Variable:
    """Of one of a variable's `shares`. A filter's own filed value decides to whom it applies."""
    data = data.as_filed
    where, asked = entry_for(data, share.question).where, share.asked
    if where:
        asked = asked & (data.condition(where) != 0)
    if (skipped := data.columns[share.column].not_applicable) is not None:
        asked = asked & ~skipped
    y = as_shares(data, share.column, np.where(asked, data.columns[share.column].values, np.nan), share.event)
    refuse_huge_values(share.column, y)
    return replace(share, y=y, asked=asked, further=tuple(_filed(data, one) for one in share.further))


def _filed(data: Prepared, statistic: Statistic) -> Statistic:
    if not isinstance(statistic, Ratio):
        return statistic
    name = statistic.denominator
    return replace(
        statistic, values=as_shares(data, name, data.columns[name].values, entry_for(data, name).event)
    )
