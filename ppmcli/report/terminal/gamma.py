"""The terminal's account of the gamma model: which model fits better, and the FMI of each cell."""

import math
from collections.abc import Iterator, Sequence

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.analysis.results import Results
from ppmcli.errors import counted
from ppmcli.report.formatting import fixed, is_blank, percent, weighted_method
from ppmcli.report.gamma_text import GammaCell, comparison_sentence, fit_sentence, fmi_sentence, gamma_cells
from ppmcli.report.terminal import WIDTH
from ppmcli.report.terminal.parts import MARKS_LEGEND, WIDEST_NAME, Part, paragraph, table

MOST_GROUPS = 12
# With more values of the last `by` variable than this, the cells are listed instead of crossed.
MOST_COLUMNS = 12
# Characters, with the space between columns.
MODEL_WIDTH = 8
FMI_WIDTH = 6


def render(results: Results, outcome: str) -> Iterator[Part]:
    cells = gamma_cells(results, outcome)
    yield paragraph(fit_sentence(cells), "bold")
    yield paragraph(comparison_sentence(cells))
    if len(cells) == 1 and cells[0].better:
        yield _checks(cells[0])
    with_fmi = [row for cell in cells for row in cell.means.values() if not is_blank(row["fmi"])]
    if len(cells) < 2 or not with_fmi:
        return
    yield paragraph(fmi_sentence(cells))
    by = results.spec.by
    crossed = len(by) > 1 and len({cell.key[-1] for cell in cells}) <= MOST_COLUMNS
    parts, shown = _crossed(by, cells) if crossed else _listed(by, cells)
    yield from parts
    yield paragraph(_legend(with_fmi[0], shown, len(cells), crossed), "dim")


def _checks(cell: GammaCell) -> Part:
    measures = {
        "Shape": "shape",
        "Skewness": "skewness",
        "Skewness of a gamma": "skewness_gamma",
        "ECDF's gap from a gamma": "distance_gamma",
        "ECDF's gap from a normal": "distance_normal",
    }
    return table(
        ["Check of fit", "Outcome", "Proxy"],
        (
            [title, fixed(cell.checks[f"outcome_{name}"]), fixed(cell.checks[f"proxy_{name}"])]
            for title, name in measures.items()
        ),
    )


def _listed(by: Sequence[str], cells: Sequence[GammaCell]) -> tuple[list[Part], list[GammaCell]]:
    """A line for each cell, and a column for each model and lambda."""
    worst = {cell.key for cell in sorted(cells, key=lambda cell: -cell.largest_fmi)[:MOST_GROUPS]}
    shown, columns = [cell for cell in cells if cell.key in worst], list(cells[0].means)
    headers = [f"{model}\nFMI {lambda_text(lam)}" for model, lam in columns]
    lines = [
        [
            ", ".join(cell.key),
            percent(cell.nonresponse),
            *(_fmi(cell.means[own]) for own in columns),
            cell.better,
        ]
        for cell in shown
    ]
    return [table([", ".join(by), "Missing", *headers, "Better\nfit"], lines)], shown


def _crossed(by: Sequence[str], cells: Sequence[GammaCell]) -> tuple[list[Part], list[GammaCell]]:
    """The last `by` variable runs across, in as many tables as the width needs, and the others run down."""
    groups: dict[str, dict[str, GammaCell]] = {}
    for cell in cells:
        groups.setdefault(", ".join(cell.key[:-1]), {})[cell.key[-1]] = cell
    ranked = sorted(groups, key=lambda name: -max(cell.largest_fmi for cell in groups[name].values()))
    groups = {name: own for name, own in groups.items() if name in ranked[:MOST_GROUPS]}
    levels = sorted({level for own in groups.values() for level in own}, key=_level_order)
    title, lambdas = ", ".join(by[:-1]), list(dict.fromkeys(lam for _, lam in cells[0].means))
    room = WIDTH - min(WIDEST_NAME, max(map(len, [title, *groups]))) - MODEL_WIDTH
    each = max(FMI_WIDTH * len(lambdas) - 1, *map(len, levels)) + 2
    across = math.ceil(len(levels) / math.ceil(len(levels) / max(1, room // each)))
    parts = [
        _panel(title, groups, levels[start : start + across], lambdas)
        for start in range(0, len(levels), across)
    ]
    return parts, [cell for own in groups.values() for cell in own.values()]


def _panel(
    title: str, groups: dict[str, dict[str, GammaCell]], levels: Sequence[str], lambdas: Sequence[float]
) -> Part:
    def entry(cell: GammaCell | None, model: str) -> str:
        return _side_by_side([_fmi(cell.means.get((model, lam))) for lam in lambdas]) if cell else ""

    lines = []
    for name, own in groups.items():
        models = dict.fromkeys(model for cell in own.values() for model, _ in cell.means)
        for index, model in enumerate(models):
            lines.append([name * (index == 0), model, *(entry(own.get(level), model) for level in levels)])
    below = _side_by_side([lambda_text(lam) for lam in lambdas])
    return table([title, "FMI\nlambda", *(f"{level}\n{below}" for level in levels)], lines, left=(0, 1))


def _side_by_side(texts: Sequence[str]) -> str:
    return " ".join(text.rjust(FMI_WIDTH - 1) for text in texts)


def _level_order(level: str) -> tuple[int, str]:
    """Whole numbers by value, then other codes by their letters."""
    return (len(level), level) if level.isdigit() else (WIDTH, level)


def _fmi(row: Row | None) -> str:
    if row is None:
        return ""
    return "-" if is_blank(row["fmi"]) else "!" * (row["status"] != "ok") + fixed(row["fmi"])


def _legend(example: Row, shown: Sequence[GammaCell], count: int, crossed: bool) -> str:
    kind = weighted_method(example)
    text = f"Fraction of missing information by {kind}, at each lambda."
    if any(row["status"] != "ok" for cell in shown for row in cell.means.values()):
        text += f" {MARKS_LEGEND}"
    if rest := count - len(shown):
        text += f" These {'rows' if crossed else 'cells'} have the highest FMI;"
        text += f" taxonomy.csv has {counted(rest, 'more cell')}."
    return text
