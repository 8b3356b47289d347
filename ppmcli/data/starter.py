"""The commented spec that `ppm init` prints."""

import re
from collections.abc import Iterable

from ppmcli.data.column import Column
from ppmcli.data.guesses import Guess
from ppmcli.data.quoting import printable, yaml_text
from ppmcli.errors import InputError, short_list
from ppmcli.spec.files import FileSpec

_COMMENT_AT = 34
_YES = re.compile(r"(yes|y|true|agree|ja|oui)\b", re.IGNORECASE)
_DESIGN = {
    "weight": "guess: must be the base weight, which nonrespondents have too",
    "strata": "guess, from its name",
    "cluster": "guess, from its name",
    "fpc": "guess: the PSUs in the stratum's population, or the sampling fraction",
    "lonely_psu": "guess: some stratum has one PSU; or certainty, average",
}


def starter_spec(file: FileSpec, title: str, guess: Guess) -> str:
    if not guess.outcomes or not guess.predictors:
        lacking = (
            "predictor that varies among the respondents"
            if guess.outcomes
            else "numeric or yes/no column that varies"
        )
        raise InputError(
            f"{title} has no {lacking}, so no spec would run. An analysis needs an outcome, and "
            "another column that is known for nonrespondents too. `ppm inspect` shows what the file holds."
        )
    opening = [
        f"# A starter spec for {printable(title)} ({guess.rows:,} rows). Check every line that says 'guess'.",
        "# Save it as spec.yaml and run: ppm analyze spec.yaml",
    ]
    closing = [
        _line("# domains: [COLUMN]", "subgroups to estimate as well"),
        _line("lambda: [0, 1, inf]", "0 is missing at random; at inf, response depends on the outcome alone"),
    ]
    sections = [opening, _data(file, guess), _response(guess), _design(guess), *_model(guess), closing]
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _line(entry: str, comment: str) -> str:
    return f"{entry:<{_COMMENT_AT - 2}}  # {printable(comment)}"


def _listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(yaml_text, texts))}]"


def _data(file: FileSpec, guess: Guess) -> list[str]:
    lines = ["data:", *(f"  {key}: {yaml_text(value)}" for key, value in file if value is not None)]
    if guess.missing:
        lines.append("  missing:")
        for name, codes in guess.missing.items():
            lines.append(_line(f"    {yaml_text(name)}: [{', '.join(codes)}]", "guess: codes for no answer"))
    if guess.categorical:
        lines.append(_line(f"  categorical: {_listed(guess.categorical)}", "guess: codes, not amounts"))
    return [*lines, _line("  # where: COLUMN >= 18", "leave out those who were never asked the outcomes")]


def _response(guess: Guess) -> list[str]:
    if guess.status is None:
        return []
    return [
        "response:",
        _line(f"  column: {yaml_text(guess.status)}", "guess, from the wording of its values"),
        *(f"  {key}: {_listed(codes)}" for key, codes in guess.statuses.items()),
    ]


def _design(guess: Guess) -> list[str]:
    if not guess.design:
        return [
            "# No design columns were recognised, so the estimates are unweighted. If there are some:",
            "# design: {weight: COLUMN, strata: COLUMN, cluster: COLUMN}",
        ]
    lines = ["design:"]
    for key, comment in _DESIGN.items():
        if key in guess.design:
            lines.append(_line(f"  {key}: {yaml_text(guess.design[key])}", comment))
        elif key in ("weight", "strata", "cluster") and not guess.replicates:
            lines.append(_line(f"  # {key}: COLUMN", "none was recognised"))
    if guess.replicates:
        glob = guess.replicate_glob
        off = "" if guess.replicate_method else "# "
        lines += [
            _line(f"  {off}replicates:", f"guess: {len(guess.replicates)} replicate weights"),
            f"  {off}  columns: {yaml_text(glob) if glob else _listed(guess.replicates)}",
            _line(
                f"  {off}  method: {guess.replicate_method or 'METHOD'}",
                "guess: see the survey's guide; brr, fay, jk1, jkn, sdr or bootstrap",
            ),
        ]
    return lines


def _model(guess: Guess) -> list[list[str]]:
    outcomes = ["outcomes:"]
    for column in guess.outcomes:
        outcomes += _outcome(column)
    if guess.other_outcomes:
        outcomes.append(f"# Also have missing values: {printable(short_list(guess.other_outcomes, 8))}")
    predictors = [_line("predictors:", "must be known for nonrespondents too")]
    for column in guess.predictors:
        predictors.append(_line(f"  - {yaml_text(column.name)}", _described(column)))
    if guess.other_predictors:
        predictors.append(f"# Also known for everyone: {printable(short_list(guess.other_predictors, 8))}")
    return [outcomes, predictors]


def _outcome(column: Column) -> list[str]:
    name, levels = yaml_text(column.name), column.categories()[1]
    if len(levels) != 2:
        return [_line(f"  - {name}", _described(column))]
    agreeing = [level for level in levels if _YES.match(column.value_labels.get(level, level))]
    event = agreeing[0] if agreeing else "1" if "1" in levels else levels[1]
    return [
        _line(f"  - name: {name}", _described(column)),
        _line(f"    event: {yaml_text(event)}", "guess: the value whose share is estimated"),
    ]


def _described(column: Column) -> str:
    share = column.missing.mean()
    gaps = "none missing" if not share else f"{share:.0%} missing" if share >= 0.01 else "under 1% missing"
    return f"guess: {gaps}" + (f"; {column.label}" if column.label else "")
