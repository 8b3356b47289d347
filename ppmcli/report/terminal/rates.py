"""The unit response rates, and the rates that are below their thresholds."""

from collections.abc import Iterator

from ppmcli.analysis.results import Results
from ppmcli.report.rates_text import low_rate_sentences, unit_sentence
from ppmcli.report.terminal.parts import Part, paragraph


def render(results: Results) -> Iterator[Part]:
    yield paragraph(unit_sentence(results))
    yield paragraph(" ".join(low_rate_sentences(results)))
