"""Two runs' figures in pairs, the most moved first, and what a reader must know to compare them."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ppmcli.analysis.tables import in_percent
from ppmcli.errors import counted, short_list
from ppmcli.report.compare.runs import Key, Quoted, Run
from ppmcli.report.figures import source_words
from ppmcli.report.formatting import is_blank, joined, listed

ROUNDING = 1e-9  # of an estimate's size; a spreadsheet keeps about ten digits
# Keys of the spec that say where the files are, or that change no figure.
_INCIDENTAL = ("title", "path", "by", "output", "fail_on", "thresholds")


@dataclass(frozen=True)
class Pair:
    key: Key
    old: Quoted
    new: Quoted

    @property
    def change(self) -> float:
        return self.new.estimate - self.old.estimate

    @property
    def percent(self) -> float:
        return in_percent(self.change, self.old.estimate, self.old.se)

    @property
    def has_moved(self) -> bool:
        return abs(self.change) > ROUNDING * abs(self.old.estimate)

    @property
    def standardized(self) -> float:
        """The change over the standard error that it would have between independent samples."""
        if not self.has_moved:
            return math.nan if is_blank(self.change) else 0.0
        error = math.hypot(self.old.se, self.new.se)
        return self.change / error if error else math.copysign(math.inf, self.change)

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """A change without a standard error follows those that have one."""
        sizes = [0.0 if is_blank(size) else -abs(size) for size in (self.standardized, self.percent)]
        return is_blank(self.change), not self.has_moved, sizes[0], sizes[1] if self.has_moved else 0.0

    @property
    def is_withheld(self) -> bool:
        return self.old.is_withheld or self.new.is_withheld

    @property
    def methods(self) -> tuple[str, ...]:
        """Each run's, if both have an estimate and they differ."""
        sides = self.old, self.new
        if is_blank(self.change) or len({(side.source, side.weighted) for side in sides}) == 1:
            return ()
        is_mixed = self.old.weighted != self.new.weighted
        return tuple(
            joined(("weighted" if side.weighted else "unweighted") * is_mixed, source_words(side.source))
            for side in sides
        )


class Comparison:
    def __init__(self, old: Run, new: Run) -> None:
        self.old, self.new = old, new
        self.by = list(
            {name.lower(): name for name in (*new.folder.by, *old.folder.by, *new.folder.by)}.values()
        )
        # On the same data, or under laxer rules, one run may show the very figure that the other withholds.
        hashes = [{one["sha256"] for one in run.folder.record["inputs"]} for run in (old, new)]
        rules = [(run.version, run.has_findings, run.spec.get("disclosure")) for run in (old, new)]
        self.hides_both = hashes[0] == hashes[1] or rules[0] != rules[1]
        self.pairs = sorted(map(self._pair, new.figures | old.figures), key=lambda pair: pair.rank)

    def _pair(self, key: Key) -> Pair:
        pair = Pair(key, self.old.figures.get(key, Quoted()), self.new.figures.get(key, Quoted()))
        if pair.is_withheld and self.hides_both:
            return Pair(key, pair.old.without_figures(), pair.new.without_figures())
        if self.hides_both and (pair.old.hides_published or pair.new.hides_published):
            return Pair(
                key, *(one.without_published() if one.status else one for one in (pair.old, pair.new))
            )
        return pair

    def cautions(self) -> Iterator[str]:
        """Why a change may be none in the population."""
        old, new = self.old, self.new
        if old.version != new.version:
            yield (
                f"The old run is by ppm {old.version}, and the new one by {new.version}. A change may come from "
                "a correction between them: see CHANGELOG.md."
            )
        for age, run in (("old", old), ("new", new)):
            if not run.has_findings:
                yield f"The {age} run has no findings.csv, so its figures are picked from estimates.csv."
        if switches := Counter(pair.methods for pair in self.pairs if pair.methods):
            each = [f"[{before} to {after}]" for (before, after), _ in switches.most_common()]
            yield f"The method differs for {counted(switches.total(), 'figure')}: {short_list(each, 3)}."
        if {name.lower() for name in old.folder.by} != {name.lower() for name in new.folder.by}:
            before, after = (
                f"is by {listed(run.folder.by)}" if run.folder.by else "has no `by`" for run in (old, new)
            )
            yield f"The old run {before}, and the new one {after}. So only figures of the whole file can be paired."
        if keys := list(_differing(old.spec, new.spec)):
            yield f"The specs differ in {short_list([f'`{key}`' for key in keys], 8)}."
        tables = (table for run in (old, new) for table in run.folder.tables.values())
        if edited := list(dict.fromkeys(str(table.path) for table in tables if table.edited)):
            yield (
                f"Changed since ppm wrote {'them' if edited[1:] else 'it'}: {short_list(edited)}. A spreadsheet "
                "may round numbers, and turn levels into dates, which then match no level of the other run."
            )
        if self.hides_both and any(
            pair.is_withheld and pair.old.status != pair.new.status for pair in self.pairs
        ):
            yield (
                "A figure that either run withholds is left out for both, since the runs have the same data, "
                "different disclosure rules or different versions."
            )


def _differing(old: Any, new: Any, path: str = "", is_section: bool = True) -> Iterator[str]:
    """Of the keys that both versions know. Within a section's key, any difference counts."""
    if isinstance(old, dict) and isinstance(new, dict) and is_section:
        for name in (name for name in new if name in old and name not in _INCIDENTAL):
            yield from _differing(
                old[name], new[name], joined(path, name, by="."), not path or name in ("join", "reference")
            )
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and is_section:
        if all(isinstance(entry, dict) for entry in old):
            for place, entries in enumerate(zip(old, new, strict=True)):
                yield from _differing(*entries, f"{path}.{place}")
        elif old != new:
            yield path
    elif old != new:
        yield path
