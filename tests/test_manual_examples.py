"""The manual's specs are valid, its commands exist, its links lead somewhere, and its walk-throughs are true."""

import re
import shlex

import pytest
import typer
from helpers import ROOT, ppm

from ppmcli.cli.app import app
from ppmcli.spec.document import read_document
from ppmcli.spec.loading import load_spec

PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page])


def commands(page):
    """The arguments of each call of ppm."""
    calls = re.findall(r"(?m)(?:^|bin/|\| )ppm ([^|>&\n]+)", "".join(blocks(page, "sh")))
    return [shlex.split(call, comments=True) for call in calls]


@each_page
def test_every_spec_is_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "spec.yaml").write_text(text, encoding="utf-8")
        keys = read_document(tmp_path / "spec.yaml")[0]
        if "distributed" in keys:  # Dask's own configuration
            continue
        rest = {"data": "survey.csv", "predictors": ["x"], "outcomes": ["y"]}
        assert load_spec(rest | keys, has_frame=True).spec.model_fields_set


@each_page
def test_every_command_and_flag_exists(page):
    known = typer.main.get_command(app).commands
    for name, *arguments in commands(page):
        flags = {flag for option in known[name].params for flag in option.opts}
        assert {word for word in arguments if word.startswith("--")} <= flags


@each_page
def test_every_link_has_its_target(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.+)", PAGES[target])
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def assert_prints_what_is_shown(pages, folder):
    printed = []
    for arguments in commands(pages[0]):
        done = ppm(*arguments, cwd=folder)
        assert done.returncode == 0, done.stderr
        printed += done.stdout.splitlines()
    shown = [line for page in pages for text in blocks(page, "text") for line in text.splitlines() if line]
    assert shown
    assert [line for line in shown if line not in printed] == []


def test_the_tutorial_and_the_readme_show_what_the_example_prints(tmp_path):
    assert_prints_what_is_shown([ROOT / "docs/tutorial.md", ROOT / "README.md"], tmp_path)


def test_the_worked_example_shows_what_nhanes_gives(tmp_path, shared):
    page = ROOT / "docs/nhanes.md"
    for path in (shared / "data").glob("*.XPT"):
        (tmp_path / path.name).symlink_to(path)
    (tmp_path / "spec.yaml").write_text(*blocks(page, "yaml"), encoding="utf-8")
    assert_prints_what_is_shown([page], tmp_path)
