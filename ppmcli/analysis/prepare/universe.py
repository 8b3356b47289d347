"""To whom a question applies: the outcome's `where`, and its column's not-applicable codes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ppmcli.analysis.prepare.predictors import NEARLY_ALL
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.evaluation import Evaluator
from ppmcli.engines.tilting.columns import HANDFUL
from ppmcli.errors import Note
from ppmcli.spec.expressions import Name, Node, Operation, column_names, parse_condition
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.survey.scope import SETTLED, SHOWN

STRAY_BRACKETS = 0.01  # of those who were not to be asked
NOTABLE_EXCESS = 0.02  # in the number of those who were
BLANK_FILTER = Note(
    Code.BLANK_FILTER,
    "Some units replied though the filter in `where` is blank. The others with a blank are all taken for "
    "nonrespondents, so totals are too high if some of them only skipped the filter. Give `response`, which tells "
    "the two apart.",
)


@dataclass(frozen=True)
class Universe:
    """Each condition has an element for each row of the file: 1 or more if it holds, 0 if not, NaN if unknown."""

    conditions: tuple[Floats, ...]
    asked: Mask  # eligible units for which no condition is known to fail


def universe(data: Prepared, entry: OutcomeSpec, pending: tuple[OutcomeSpec, ...] = ()) -> Universe:
    """`pending` holds the entries whose `where` waits for this one."""
    parts = []
    if entry.where:
        parts = where_parts(
            data, entry.where, partial(_holds, data, _replied(data, entry), (*pending, entry))
        )
    conditions, asked = in_turn(parts, data.scope)
    if (skipped := data.columns[entry.name].not_applicable) is not None:
        conditions += (np.where(data.unit_respondents & asked, ~skipped, np.nan),)
        asked = asked & (conditions[-1] != 0)
    return Universe(conditions, asked)


def blank_filter_notes(data: Prepared, entry: OutcomeSpec) -> list[Note]:
    """Without `response`, a respondent who skipped the filter and was not to go on looks like a unit nonrespondent."""
    if not entry.where or data.status is not None:
        return []
    replied = _replied(data, entry)
    for node in _conjuncts(parse_condition(entry.where)):
        state = _holds(data, replied, (entry,), node)[data.scope]
        inside, outside, shown = (np.count_nonzero(state == kind) for kind in (1, 0, SHOWN))
        if shown >= HANDFUL and inside and outside:
            silent = len(state) - inside - outside - shown
            taken = len(state) * (inside + shown) / (inside + shown + outside)
            at_random = inside + max(shown, (shown + silent) * inside / (inside + outside))
            if taken > (1 + NOTABLE_EXCESS) * at_random:
                return [BLANK_FILTER]
    return []


def where_parts(data: Prepared, where: str | None, holds: Callable[[Node], Floats]) -> list[Floats]:
    """Conditions that must all hold, each with only the evidence that bears on those whom it leaves in doubt.

    Each part of an `and` is one. Within a part, a unit is settled if it would be decided even if it lacked what those
    in doubt lack.
    """
    parts = []
    for node in _conjuncts(parse_condition(where)) if where else ():
        state, columns = holds(node), {name: data.columns[name] for name in column_names(node)}
        if len(columns) > 1 and (in_doubt := data.scope & np.isnan(state)).any():
            for name, column in columns.items():
                if column.missing[in_doubt].mean() > 0.5:
                    columns[name] = replace(column, values=np.full(len(state), np.nan))
            anyway = Evaluator(columns, len(state)).condition(node)
            if np.isnan(anyway[in_doubt]).mean() > NEARLY_ALL:
                parts.append(np.where((anyway == 0) & (state == 0), 0.0, 1.0))
                state[(anyway == 1) & (state == 1)] = SETTLED
        parts.append(_by_response(data, state))
    return parts


def _by_response(data: Prepared, state: Floats) -> Floats:
    """Where some answered though their filter is blank, the respondents left in doubt are less likely to be in.

    There are then two rows of states: for the unit nonrespondents' chance, and for theirs.
    """
    shown, silent = state == SHOWN, data.scope & np.isnan(state) & data.unit_respondents
    known = state[state <= 1]
    if data.status is None or np.count_nonzero(shown) < HANDFUL or not (silent.any() and known.size):
        return np.where(shown, 1.0, state)
    if not (absent := data.scope & np.isnan(state) & ~silent).any():
        return state
    # With more answers than blanks at random would give, the others with a blank are taken to be out.
    are_known = shown.sum() > known.mean() * (shown | silent).sum()
    return np.array(
        [np.where(shown | silent, shown if are_known else SETTLED, state), np.where(absent, SETTLED, state)]
    )


def decided(data: Prepared, node: Node) -> Floats:
    """The condition. A comparison of a bracketed outcome is known where all of a unit's bracket agrees on it."""
    holds = data.condition(node)
    if not (isinstance(node, Operation) and node.operator in ("<", "<=", ">", ">=")):
        return holds
    columns = {name: data.columns[name] for name in column_names(node)}
    # Inside a function, the two ends would not speak for the values between them.
    names = [name for side in node.operands if isinstance(side, Name) for name in column_names(side)]
    for entry in (entry for entry in data.spec.outcomes if entry.bound_columns):
        for name in (name for name in names if columns[name] is data.columns[entry.name]):
            ends = []
            for end, inward in zip(entry.bounds or (), (np.inf, -np.inf), strict=True):
                values = data.columns[end].values if isinstance(end, str) else np.full(len(holds), end)
                values = np.nan_to_num(np.where(np.isnan(values), -inward, values))
                inside = replace(columns[name], values=values + np.sign(inward) * 1e-6 * (1 + np.abs(values)))
                ends.append(Evaluator(columns | {name: inside}, len(holds)).condition(node))
            holds = np.where(np.isnan(holds) & (ends[0] == ends[1]), ends[0], holds)
    return holds


def in_turn(parts: Sequence[Floats], asked: Mask) -> tuple[tuple[Floats, ...], Mask]:
    """The best known first, each among those who may meet the earlier ones. Also who may meet them all."""
    conditions: list[Floats] = []
    for holds in sorted(parts, key=lambda holds: np.count_nonzero(np.isnan(holds) & asked)):
        conditions += list(np.where(asked, np.atleast_2d(holds), np.nan))
        asked = asked & (conditions[-1] != 0)
    return tuple(conditions), asked


def ruled_out(data: Prepared, conditions: Sequence[Floats]) -> Mask:
    """By a condition that is known of everyone."""
    known = [state == 0 for state in conditions if not np.isnan(state[data.scope]).any()]
    return np.any([np.zeros_like(data.scope), *known], axis=0)


def _conjuncts(node: Node) -> list[Node]:
    if isinstance(node, Operation) and node.operator in ("and", "("):
        return [part for operand in node.operands for part in _conjuncts(operand)]
    return [node]


def _holds(data: Prepared, replied: Mask, pending: tuple[OutcomeSpec, ...], node: Node) -> Floats:
    """Where it can't be decided, an answer or a bracket shows that it held, and a skipped filter that it didn't."""
    holds, skipped = decided(data, node), np.zeros(len(data.scope), dtype=bool)
    for name in column_names(node):
        column = data.columns[name]
        filters = [other for other in data.spec.outcomes if data.columns[other.name] is column]
        if filters:  # an answer, so whatever a unit nonrespondent has there means nothing
            holds = np.where(data.unit_respondents, holds, np.nan)
        if filters and not any(other in pending for other in filters):
            skipped |= ~np.any([universe(data, other, pending).asked for other in filters], axis=0)
        elif column.not_applicable is not None:
            skipped |= column.not_applicable & data.unit_respondents
    undecided = np.where(replied, SHOWN, np.where(skipped, 0.0, np.nan))
    return np.where(data.scope, np.where(np.isnan(holds), undecided, holds), np.nan)


def _replied(data: Prepared, entry: OutcomeSpec) -> Mask:
    return ~np.isnan(data.answers(entry.name)) | gave_brackets(data, entry)


def gave_brackets(data: Prepared, entry: OutcomeSpec) -> Mask:
    """A bound that those who fail the `where` have too, such as another amount, is no reply to the question."""
    gave = np.zeros(len(data.scope), dtype=bool)
    if not (entry.where and entry.bound_columns):
        return gave
    outside = data.unit_respondents & (decided(data, parse_condition(entry.where)) == 0)
    for name in entry.bound_columns if (count := np.count_nonzero(outside)) >= HANDFUL else ():
        has = ~data.columns[name].missing & data.unit_respondents
        if np.count_nonzero(has & outside) <= STRAY_BRACKETS * count:
            gave |= has & ~outside
    return gave
