"""Help and mistakes on the command line, which depend on the version of the library that parses it."""

import pytest
from helpers import ppm


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["analyze"], "Missing argument"), (["init", "a.csv", "--sheets", "2"], "No such option")],
)
def test_a_mistake_is_a_usage_error_and_no_bug(arguments, words):
    done = ppm(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "bug" not in done.stderr


def test_the_help_describes_arguments_and_options():
    done = ppm("init", "--help")
    assert done.returncode == 0
    assert "A CSV, SAS, Stata" in done.stdout and "--layout" in done.stdout and "\\[" not in done.stdout
