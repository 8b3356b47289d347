"""A model needs its engine and one entry in the catalog, and nothing in the report."""

import numpy as np
import pytest
from helpers import DESIGN, read_rows, survey
from reports import one_line, report_of

from ppmcli.catalog.models import MODELS, Model
from ppmcli.engines.base import Fit, Imputations

ASSUMPTION = "Any respondent can stand for any nonrespondent."


def hot_deck(sample, settings, streams):
    shape = settings.imputations, np.count_nonzero(~sample.responded)
    values = streams.rng().choice(sample.y[sample.responded], shape)
    return Fit(imputations=(Imputations(None, lambda: iter([values])),))


def test_a_toy_model_is_shown_in_the_csv_the_terminal_and_the_report(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "deck", Model("deck", f"{__name__}:hot_deck", ASSUMPTION))
    data = survey()
    report = report_of(
        tmp_path, data, outcomes=[{"name": "y", "model": "deck"}], design=DESIGN, domains="group"
    )

    rows = [row for row in read_rows(tmp_path / "estimates.csv") if row["statistic"] == "mean"]
    mean, *subgroups = [row for row in rows if row["headline"] == "true"]
    assert (mean["model"], mean["method"], mean["weighted"], mean["status"]) == ("deck", "mi", "true", "ok")
    assert float(mean["estimate"]) == pytest.approx(data.y.mean(), abs=0.2)

    figure = f"{float(mean['estimate']):.2f}"
    for text in (one_line(report.summary), one_line(report.sections["findings"])):
        assert "Adjustment moves it by less than a standard error" in text
        assert f"it is {figure} if the data are missing at random" in text
        assert "Weighted MI under the deck model is quoted, because it is the outcome's only model." in text
    assert report.tables["Mean, by method"][-1][:3] == ["deck", "the predictors", figure]
    shown = [float(line[-1].split()[0]) for line in report.tables["Mean by group"][1:]]
    assert shown == pytest.approx([float(row["estimate"]) for row in subgroups], abs=0.005)
    assert f"deck the predictors {figure}" in one_line(report.details)
    assert ASSUMPTION in report.sections["methods"]
    assert ">deck: response depends on the predictors<" in report.plots["cluster_models_y.svg"]
