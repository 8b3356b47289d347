"""What `ppm init` guesses, on synthetic files whose columns have known parts."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml
from helpers import pick, survey, write_spec

import ppmcli
from ppmcli.cli import init

N = 1200


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def start(tmp_path, capsys):
    def started(frame, **labels):
        """The spec, its text, and the warnings. With labels, the file is SPSS's."""
        if labels:
            pyreadstat.write_sav(frame, path := tmp_path / "a.sav", **labels)
        else:
            frame.to_csv(path := tmp_path / "a.csv", index=False)
        init.command(path)
        text, warnings = capsys.readouterr()
        return yaml.safe_load(text), text, warnings

    return started


def blanked(values, rng, share=0.2):
    return np.where(rng.random(len(values)) < share, np.nan, values)


def people(rng, **more):
    age = rng.integers(18, 80, N)
    return pd.DataFrame({"age": age, "y": blanked(age / 10 + rng.normal(size=N), rng), **more})


def outcomes(spec):
    entries = [entry if isinstance(entry, dict) else {"name": entry} for entry in spec["outcomes"]]
    return {entry.pop("name"): entry for entry in entries}


def complete_case_mean(folder, text, outcome, weighted=False):
    estimates = ppmcli.analyze(write_spec(folder, text + "methods: [ml]\n")).estimates
    return pick(estimates, outcome=outcome, method="cc", weighted=weighted)["estimate"]


def test_codes_are_never_averaged(start, rng):
    frame = people(rng)
    body = rng.choice([10, 20, 35, 40, 55, 60, 75, 80], N)
    frame = frame.assign(
        y=frame.y + (body == 35),
        body=body,
        income=blanked(np.clip(frame.age // 6 - 2 + rng.integers(-3, 4, N), 1, 11), rng),
        rooms=blanked(rng.integers(1, 9, N), rng),
    )
    spec = start(frame, variable_value_labels={"body": {int(code): f"Kind {code}" for code in set(body)}})[0]
    assert spec["data"]["categorical"] == ["body"]
    assert outcomes(spec) == {"y": {}, "rooms": {}, "income": {"model": "nominal"}}


def test_identifiers_flags_and_copies_of_the_design_predict_nothing(start):
    frame = survey(N)
    frame = frame.assign(y=frame.y + frame.stratum + frame.w / 3 + np.arange(N) / 200)
    frame = frame.assign(
        DOEID=np.arange(N) * 7 + 1000,
        v9=np.arange(N) // 3,
        area=frame.stratum * 10 + 3,
        scaled=frame.w / frame.w.mean(),
        y_flag=(frame.y > 28).astype(int),
        zgroup=(frame.y > 25).astype(int),
    )
    spec, text, _ = start(frame, column_labels={"v9": "Household serial number"})
    assert (spec["data"]["id"], spec["predictors"]) == ("DOEID", ["x", "group"])
    assert not any(name in text for name in ("v9", "area", "scaled", "y_flag", "zgroup"))


@pytest.mark.parametrize(
    ("name", "label"), [("v12", "Expansion factor"), ("tabunits", ""), ("v3", "Final person weight")]
)
def test_a_weight_is_known_by_its_label_or_its_name_and_values(start, rng, name, label):
    frame = people(rng, weight=rng.uniform(3000, 9000, N), **{name: rng.choice([12.25, 80.5, 310.7], N)})
    assert start(frame, column_labels={"weight": "Empty weight (lbs)", name: label})[0]["design"] == {
        "weight": name
    }


def test_a_body_weight_is_no_survey_weight(start, rng):
    frame = people(rng, weight=rng.normal(75, 10, N), height=rng.normal(170, 9, N))
    assert "design" not in start(frame)[0]


def test_an_inclusion_probability_is_inverted(start, rng, tmp_path):
    frame = people(rng, incl_prob=rng.choice([0.01, 0.2], N))
    known = frame.dropna()
    mean = complete_case_mean(tmp_path, start(frame)[1], "y", weighted=True)
    assert mean == pytest.approx(np.average(known.y, weights=1 / known.incl_prob))


def test_a_weight_that_nonrespondents_lack_gives_a_spec_that_runs(start, rng, tmp_path):
    out = rng.random(N) < 0.3
    frame = people(rng, responded=1 - out, finalwgt=np.where(out, np.nan, rng.uniform(5, 9, N)))
    frame.loc[out, "y"] = np.nan
    spec, text, _ = start(frame)
    assert "response" not in spec and "no base weight" in text
    known = frame.dropna()
    assert complete_case_mean(tmp_path, text, "y", True) == pytest.approx(
        np.average(known.y, weights=known.finalwgt)
    )


def test_two_stages_are_found_from_the_weights(start, rng):
    town = np.arange(N) // 20
    area = town // 6
    towns, homes = 10 + 3 * (area % 4), 25 + town % 7
    frame = people(rng, area=area, town=town, n_towns=towns, n_homes=homes, w=towns / 6 * homes / 20)
    assert start(frame)[0]["design"] == {
        "weight": "w",
        "strata": "area",
        "cluster": "town",
        "fpc": "n_towns",
        "stages": [{"fpc": "n_homes"}],
    }


@pytest.mark.parametrize("stratified", [False, True])
def test_replicates_show_their_weight_and_only_a_plain_jackknife_its_method(start, rng, stratified):
    full, psu = rng.uniform(5, 50, N), np.arange(N) % 20
    raised = [1 + (psu // 2 == r // 2) if stratified else 20 / 19 for r in range(20)]
    replicates = {f"repwt{r + 1}": full * (psu != r) * raised[r] for r in range(20)}
    design = start(people(rng, repwt=1, v7=full, **replicates))[0]["design"]
    assert design["weight"] == "v7"
    assert design.get("replicates", {}).get("method") == (None if stratified else "jk1")


@pytest.mark.parametrize(
    ("name", "yes", "no"), [("resp", 1, 0), ("exam_status", 2, 1), ("nonresponse", 0, 1)]
)
def test_a_response_flag_becomes_the_response(start, rng, name, yes, no):
    out = rng.random(N) < 0.3
    frame = people(rng, **{name: np.where(out, no, yes)})
    spec = start(frame.assign(y=frame.y.mask(out)))[0]
    assert spec["response"] == {"column": name, "respondent": [yes], "nonrespondent": [no]}
    assert spec["predictors"] == ["age"]


def test_a_flag_counts_though_the_nonrespondents_were_filled_in(start, rng):
    frame = people(rng, nonresponse=rng.integers(0, 2, N)).fillna(4.0)
    assert start(frame)[0]["response"]["respondent"] == [0]


def test_the_wording_tells_ineligible_units_from_nonrespondents(start, rng):
    frame = people(rng, status=rng.choice(["done", "gone", "vacant"], N))
    response = start(frame.assign(y=frame.y.where(frame.status == "done")))[0]["response"]
    assert (response["nonrespondent"], response["ineligible"]) == (["gone"], ["vacant"])


def test_a_skip_pattern_is_proposed_and_stays_a_comment(start, rng, tmp_path):
    frame = people(rng, employment_status=rng.choice(["job", "retired", "school"], N))
    frame["pay"] = np.where(
        frame.employment_status == "job", blanked(rng.normal(30, 4, N) + frame.age / 9, rng), np.nan
    )
    frame["pension"] = np.where(frame.age >= 65, rng.normal(9, 1, N), np.nan)
    spec, text, warnings = start(frame)
    assert (list(outcomes(spec)), "response" in spec, warnings) == (["y"], False, "")
    assert outcomes(yaml.safe_load(re.sub(r"\n# (?=  - name|    where)", "\n", text))) == {
        "y": {},
        "pay": {"where": 'employment_status == "job"'},
        "pension": {"where": "age >= 65"},
    }

    spec, text, warnings = start(frame.drop(columns=["y", "pension"]))
    assert outcomes(spec) == {"pay": {}} and "'pay' is always blank" in warnings
    text = text.replace("    # where", "    where") + "methods: [ml]\n"
    taxonomy = ppmcli.analyze(write_spec(tmp_path, text)).taxonomy
    assert set(taxonomy["n"]) == {(frame.employment_status == "job").sum()}


def test_blanks_that_only_lean_on_a_column_are_no_skip_pattern(start, rng):
    frame = people(rng, sex=rng.integers(1, 3, N))
    frame["y"] = frame.y.mask(rng.random(N) < frame.age / 100 * frame.sex / 2)
    assert "who was asked" not in start(frame)[1]


def test_labels_tell_no_answer_from_not_asked_and_from_none(start, rng, tmp_path):
    days = rng.choice([*range(1, 31), 88, 99, -1], N, p=[0.02] * 30 + [0.2, 0.1, 0.1])
    labels = {"days": {88: "None", 99: "Refused", -1: "Inapplicable"}}
    spec, text, _ = start(people(rng, days=days), variable_value_labels=labels)
    assert [spec["data"][key]["days"] for key in ("missing", "not_applicable", "recode")] == [
        [99],
        [-1],
        {88: 0},
    ]
    assert complete_case_mean(tmp_path, text, "days") == pytest.approx(
        (days[(days > 0) & (days < 99)] % 88).mean()
    )


def test_a_skewed_amount_gets_the_gamma_model_if_there_is_a_size(start, rng):
    size = rng.lognormal(3, 1, N)
    sales = blanked(size * rng.gamma(4, 1, N) * (rng.random(N) > 0.1), rng)
    frame = pd.DataFrame({"sector": rng.choice(["a", "b"], N), "size": size, "sales": sales})
    entry = outcomes(start(frame)[0])["sales"]
    assert (entry["model"], entry["predictors"], entry["zeros"]) == (
        ["tilting", "gamma", "normal"],
        ["size"],
        "two_part",
    )
    assert outcomes(start(frame.drop(columns="size"))[0]) == {"sales": {}}


def test_an_outcome_in_classes_is_not_its_own_predictor(start, rng):
    frame = people(rng)
    frame["high"] = (frame.y.fillna(frame.age / 10) > 5).astype(int)
    assert start(frame)[0]["predictors"] == ["age"]


def test_a_repeated_identifier_is_pointed_out(start, rng):
    frame = people(rng)
    frame.insert(0, "record_id", np.arange(N) // 2)
    spec, _, warnings = start(frame)
    assert "id" not in spec["data"] and "'record_id' repeats" in warnings


def test_a_lone_answer_is_not_printed(start, rng):
    frame = people(rng, grant=blanked(np.zeros(N), rng))
    frame.loc[3, "grant"] = 918273
    assert "918273" not in start(frame)[1]
