"""Replicate weights in a file: columns that aren't replicates, replicates that go unused, and large files."""

import numpy as np
import pytest
from helpers import SPEC, pick, survey

import ppmcli
from ppmcli.engines import base
from ppmcli.spec.design import DesignSpec
from ppmcli.survey.design import weight_rows
from ppmcli.survey.design.unused_replicates import ignored_replicate_notes
from ppmcli.survey.sources import estimators

NAMES = [f"rw{number}" for number in range(1, 13)]


def sample():
    data, rng = survey(), np.random.default_rng(1)
    return data.assign(**{name: data.w * rng.choice([0.3, 1, 1, 1.7], len(data)) for name in NAMES})


def analyze(frame, columns="rw*", method="sdr", **keys):
    design = {"weight": "w", "replicates": {"columns": columns, "method": method}}
    return ppmcli.analyze(SPEC | {"methods": "ml", "design": design} | keys, frame)


def se(tables):
    return pick(tables.estimates, method="cc", weighted=True).se


def by_hand(data, scale):
    known = data.dropna()
    means = np.array([np.average(known.y, weights=known[name]) for name in ["w", *NAMES]])
    return np.sqrt(scale * np.sum((means[1:] - means[0]) ** 2))


def messages(tables, code):
    return tables.warnings.query("code == @code").message.tolist()


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("rw", lambda d: 1, "like a flag"),
        ("rw0", lambda d: d.index % 2, "like a flag"),
        ("rw_flag", lambda d: d.y * 0 + 1, "like a flag"),
        ("rw0", lambda d: d.w, "a copy of the weight"),
        ("rw13", lambda d: d.w.astype(np.float32), "a copy of the weight"),
        ("rw_id", lambda d: d.index * 3, "times the weight's total"),
        ("rw_final", lambda d: d.w * 1.2, "not numbered like"),
    ],
)
def test_a_column_that_a_glob_caught_is_left_out_by_name(name, values, reason):
    tables = analyze(sample().assign(**{name: values}))
    (message,) = messages(tables, "not_a_replicate")
    assert f"'{name}'" in message and reason in message
    assert se(tables) == pytest.approx(by_hand(sample(), 4 / 12))


def test_a_flag_is_found_among_weights_that_average_one():
    data = sample()
    data[["w", *NAMES]] /= data.w.mean()
    assert se(analyze(data.assign(rw=1))) == pytest.approx(by_hand(data, 4 / 12))


@pytest.mark.parametrize(
    ("values", "columns", "message"),
    [
        (lambda d: 0, "rw*", "'rw5' holds only one value"),
        (lambda d: d.rw5 / d.w, "rw*", r"'rw5' adds up to 0\.\d+ times"),
        (lambda d: d.rw5 * 100, "rw*", "'rw5' adds up to .* times"),
        (lambda d: d.rw5.where(d.index != 3), "rw*", "'rw5' is missing in row 4"),
        (lambda d: d.w, NAMES, "'rw5' is a copy of the weight"),
    ],
)
def test_a_damaged_replicate_is_refused_by_name(values, columns, message):
    with pytest.raises(ppmcli.InputError, match=message):
        analyze(sample().assign(rw5=values), columns)


def test_a_paired_jackknife_may_have_replicates_that_change_nothing():
    data = sample().assign(rw12=lambda d: d.w)
    tables = analyze(data, method="jk2")
    assert messages(tables, "not_a_replicate") == []
    assert se(tables) == pytest.approx(by_hand(data, 1))


@pytest.mark.parametrize("equal", [True, False])
def test_a_replicate_may_drop_most_of_the_weight(equal):
    data = survey().assign(w=1) if equal else survey()
    psu = np.maximum(data.index // 10 - 28, 0)
    data = data.assign(**{name: data.w * (psu != at) * 12 / 11 for at, name in enumerate(NAMES)})
    assert se(analyze(data, method="jk1")) == pytest.approx(by_hand(data, 11 / 12))


def test_a_flag_is_found_among_equal_weights():
    data = sample()
    data[["w", *NAMES]] = data[["w", *NAMES]].div(data.w, axis=0)
    assert se(analyze(data.assign(rw0=data.index % 3 > 0).astype({"rw0": int}))) == pytest.approx(
        by_hand(data, 4 / 12)
    )


def test_a_replicate_can_be_a_predictor_too():
    assert se(analyze(sample(), predictors=["x", "rw1"])) == pytest.approx(by_hand(sample(), 4 / 12))


@pytest.mark.parametrize("design", [None, {"weight": "w"}, {"weight": "w", "cluster": "psu"}])
def test_replicates_that_the_spec_ignores_are_named(design):
    tables = ppmcli.analyze(SPEC | {"methods": "ml", "design": design}, sample())
    assert "'rw1' to 'rw12'" in messages(tables, "unused_replicates")[0]


def test_a_glob_that_misses_some_replicates_is_warned_of():
    assert "'rw10' to 'rw12'" in messages(analyze(sample(), "rw?"), "unused_replicates")[0]
    assert messages(analyze(sample().assign(rw0=1), NAMES), "unused_replicates") == []


@pytest.mark.parametrize(
    ("pattern", "count", "expected"),
    [
        *(
            (name, 80, True)
            for name in ("PWGTP{}", "W_FSTURWT{}", "NWEIGHT{}", "BSW{:03}", "boot{}", "mass_{}")
        ),
        *((name, 8, True) for name in ("brr_{}", "WTPQRP_REP{}", "rep{}_wt", "JKW{}", "repwgt{}")),
        *(
            (name, 40, False)
            for name in ("q{}", "report{}", "weight_19{:02}", "dx{}", "replied_{}", "jobs{}")
        ),
        *((name, 6, False) for name in ("weight{}", "wt_wave{}", "rep{}", "w{}_income")),
    ],
)
def test_which_names_look_like_replicates(pattern, count, expected):
    header = ["mass", *(pattern.format(number + 1) for number in range(count))]
    assert bool(ignored_replicate_notes(header, ["mass"], [], DesignSpec(weight="mass"))) == expected
    assert ignored_replicate_notes(header, header[:2], [], None) == []


def test_a_large_files_blocks_give_the_same_results(monkeypatch):
    keys = {"methods": ["ml", "mi"], "domains": "group", "imputations": 25, "data": {"where": "psu > 0"}}
    whole = analyze(sample(), **keys).estimates
    monkeypatch.setattr(estimators, "MOST_COPIED", 0)
    monkeypatch.setattr(weight_rows, "MOST_COPIED", 0)
    monkeypatch.setattr(base, "BLOCK_VALUES", 500)
    numbers = ["estimate", "se", "df"]
    np.testing.assert_allclose(analyze(sample(), **keys).estimates[numbers], whole[numbers])
