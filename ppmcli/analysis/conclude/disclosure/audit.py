"""The one audit of a run: from its sheets to the figures that are withheld. docs/disclosure.md gives the rules."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ppmcli.analysis.conclude.disclosure.atoms import Atoms, dominated
from ppmcli.analysis.conclude.disclosure.equations import NO_FIGURE, Equations
from ppmcli.analysis.conclude.disclosure.pattern import Figure, Pattern
from ppmcli.analysis.conclude.disclosure.relations import related_columns
from ppmcli.analysis.conclude.disclosure.rules import Rules, Tallies
from ppmcli.analysis.tallies import MAIN, PROXY, RATES, REGRESSION, STEPS, UNWEIGHTED, Secrets, Sheet
from ppmcli.arrays import Mask


def audit(tallies: Iterable[Sheet | Secrets], rules: Rules) -> Pattern:
    """Every version of the data is protected by itself, and all of them get one pattern."""
    sheets, secrets = list[Sheet](), dict[int, Secrets]()
    for one in tallies:
        if isinstance(one, Sheet):
            sheets.append(one)
        else:
            secrets[one.version] = one
    related = related_columns(sheets) if rules.asked_for else ()
    pattern = Pattern(sheets, list(secrets.values()), related, rules)
    systems, answered = [], set[Figure]()
    for system in _systems(sheets, rules):
        own = secrets.get(system[0].version) or next(iter(secrets.values()), Secrets())
        equations = Equations(system, own.contributors)
        atoms = Atoms(equations, rules, *_judge(equations, pattern), own.without_zeros)
        systems += [atoms] * atoms.has_targets
        for figure, count in zip(equations.figures, equations.respondents.tolist(), strict=True):
            if figure.domain and figure.part != STEPS:
                (answered if count else pattern.empty).add(figure._replace(part=MAIN))
    for sheet in (sheet for sheet in sheets if sheet.part == MAIN and not sheet.rows.size):
        levels = ((domain.name, level) for domain in sheet.domains for level in domain.levels)
        pattern.empty |= {Figure(sheet.subject.question, MAIN, sheet.by, *level) for level in levels}
    pattern.empty -= answered
    for atoms in systems:
        # It loads the sparse solvers, which most runs never need.
        from ppmcli.analysis.conclude.disclosure.protection import protect

        protect(atoms, pattern)
    return pattern


def _systems(sheets: Sequence[Sheet], rules: Rules) -> Iterator[list[Sheet]]:
    """The sheets of each quantity, in an order that doesn't depend on the spec's. Sketches share no units."""
    systems: dict[tuple[object, ...], dict[tuple[object, ...], Sheet]] = {}
    sketches: dict[object, dict[bytes, int]] = {}
    for sheet in (sheet for sheet in sheets if sheet.rows.size):
        question, mark = sheet.subject.question, _mark(sheet)
        key: tuple[object, ...] = (not sheet.subject.is_amount, *sheet.subject.quantity, sheet.version)
        if not rules.asked_for:
            key = sheet.part, *key, question, sheet.weighting, sheet.domains[0].name if sheet.domains else ""
            marks = sketches.setdefault((key, sheet.by), {})
            key = *key, marks.setdefault(mark, len(marks))
        if len(sheet.domains) > 1:
            sheet = replace(sheet, domains=tuple(sorted(sheet.domains, key=lambda domain: domain.name)))
        place = question, sheet.part, sheet.weighting, int(sheet.rows.min()), len(sheet.by), sheet.by, mark
        system = systems.setdefault(key, {})
        if place not in system or sheet.blur < system[place].blur:
            system[place] = sheet
    for _, system in sorted(systems.items()):
        largest = max(np.abs(0.0 if one.values is None else one.values).max() for one in system.values())
        yield [
            sheet
            for place, sheet in sorted(system.items())
            if 100 * sheet.blur <= rules.p_percent * largest
            # The reports behind a quantity rate are mostly just the complete cases.
            and not (
                sheet.part == RATES
                and {(place[0], part, *place[2:]) for part in (MAIN, UNWEIGHTED)} & system.keys()
            )
        ]


def _mark(sheet: Sheet) -> bytes:
    """The same for sheets of the same sums, whatever the order of their units and domains."""
    order, digest = np.argsort(sheet.rows, kind="stable"), hashlib.blake2b(bytes([sheet.adds_up]))
    domains = sorted(sheet.domains, key=lambda domain: domain.name)
    digest.update(repr([domain.name for domain in domains]).encode())
    for values in (sheet.rows, sheet.values, sheet.weight, *(domain.codes for domain in domains)):
        digest.update(b"" if values is None else values[order].tobytes())
    return digest.digest()


def _judge(equations: Equations, pattern: Pattern) -> tuple[Mask, Mask]:
    """Withhold the groups that break a rule themselves. Returns their equations, and those of the pairs that don't."""
    rules, count = pattern.rules, len(equations.figure)
    broken, pairs = np.zeros((2, count), dtype=bool)
    for layer in (layer for layer in equations.layers if layer.judges and not layer.first.blur):
        who = None if equations.who is None else equations.who[layer.units]
        # A step is a sum of levels. What that gives away is left to the equations.
        for group in layer.groups[: 1 if layer.first.part == STEPS else None]:
            tallies = Tallies(group, count, who, layer.sizes)
            broken |= rules.too_few(tallies)
            pairs |= (tallies.respondents == 2) | (tallies.contributors == 2)
            if rules.p_percent and layer.first.subject.is_amount:
                broken |= dominated(equations, layer, group, count, rules)[0]
    broken &= equations.figure != NO_FIGURE
    pairs &= (equations.figure != NO_FIGURE) & ~broken
    for at in np.flatnonzero(broken).tolist():
        figure, sheet = equations.figures[equations.figure[at]], equations.sheets[at]
        figure = figure._replace(part=MAIN) if figure.part == UNWEIGHTED else figure
        pattern.broken.add(figure)
        pattern.hidden.add(figure)
        if figure.part in (PROXY, REGRESSION):
            pattern.causes.setdefault(figure, set()).add(sheet.domains[0].name)
    if not rules.asked_for:
        figures = (equations.figures[at] for at in equations.figure[pairs])
        pattern.pairs |= {figure for figure in figures if figure.part == MAIN}
    return broken, pairs
