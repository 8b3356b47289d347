import numpy as np
import pytest
from scipy import special

from ppmcli.analysis.sections.weighting.adjustment import adjust
from ppmcli.analysis.sections.weighting.estimates import weighted_results
from ppmcli.engines.base import Streams
from ppmcli.engines.weighting.cells import Rules
from ppmcli.engines.weighting.schemes import SCHEMES, Classifiers
from ppmcli.survey.design.base import replicate_design, stratified_design
from ppmcli.survey.design.resampling import resampling
from ppmcli.survey.domain import Domain

SIZE = 240
PSU = np.arange(SIZE) // 20
WEIGHT = np.random.default_rng(0).uniform(1, 5, SIZE)
MULTIPLIERS = np.random.default_rng(1).choice([-0.2, 0, 1, 2.2], (12, 16))[PSU]
DESIGNS = {
    "strata": stratified_design(WEIGHT, PSU // 4, PSU),
    "lonely": stratified_design(WEIGHT, np.minimum(PSU, 2), PSU, lonely_psu="adjust"),
    "grouped": stratified_design(WEIGHT),
    "supplied": replicate_design(WEIGHT, MULTIPLIERS * WEIGHT[:, None], np.full(16, 0.25)),
}


def adjusted(design, scheme="joint", rules=None, may_respond=True):
    """Predictors that follow the PSUs, so that replicates empty some cells."""
    rng = np.random.default_rng(2)
    z = rng.normal(size=(12, 2))[PSU] + 0.3 * rng.normal(size=(SIZE, 2))
    responded = (rng.random(SIZE) < special.expit(z[:, 0])) & may_respond
    y = np.where(responded[:, None], 100 + z + rng.normal(size=(SIZE, 2)), np.nan)
    scores = Classifiers(y, responded, z, z).of(scheme, 0)
    base = resampling(design, Streams(1), most=30)
    return y[:, 0], adjust(scores, responded, base, rules or Rules(min_respondents=1))


def by_key(y, adjustment, design, **options):
    results, _ = weighted_results(y, adjustment, design, 0.95, **options)
    return {(result.level, result.statistic): result.estimate for result in results}


@pytest.mark.parametrize("weighted_rate", [True, False])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("design", DESIGNS)
def test_adjusted_weights_sum_to_the_base_weights_in_every_replicate(design, scheme, weighted_rate):
    _, made = adjusted(DESIGNS[design], scheme, Rules(min_respondents=1, weighted_rate=weighted_rate))
    replicates = made.replicate_weights()
    assert made.weight.sum() == pytest.approx(WEIGHT.sum())
    assert replicates.sum(axis=0) == pytest.approx(made.base.weights().sum(axis=1))
    assert not replicates[~made.responded].any()
    assert not made.weight[~made.responded].any()


def test_each_cell_keeps_its_own_weight_unless_the_replicate_empties_one():
    _, made = adjusted(DESIGNS["strata"])
    member = np.eye(made.cells.count)[made.unit_cell]
    kept = np.isclose(made.replicate_weights().T @ member, made.base.weights() @ member).all(axis=1)
    assert 0 < made.joined.sum() < len(made.joined)
    assert np.array_equal(kept, ~made.joined)


def test_a_replicate_without_respondents_still_keeps_its_weight():
    y, made = adjusted(DESIGNS["strata"], may_respond=PSU == 1)
    assert np.flatnonzero(made.borrowed).tolist() == [1]
    assert made.replicate_weights().sum(axis=0) == pytest.approx(made.base.weights().sum(axis=1))
    assert by_key(y, made, DESIGNS["strata"])["", "mean"].status == "single_psu"


@pytest.mark.parametrize("design", DESIGNS)
def test_estimates_follow_from_the_adjusted_replicate_weights(design):
    y, made = adjusted(DESIGNS[design])
    codes = np.arange(SIZE) % 3 - 1
    found = by_key(y, made, DESIGNS[design], domains=(Domain.of("d", codes, ("a", "b", "c")),))
    weights = np.column_stack([made.weight, made.replicate_weights()])
    for level, rows in {"": made.responded, "b": made.responded & (codes == 1)}.items():
        totals = y[rows] @ weights[rows]
        for statistic, values in {"total": totals, "mean": totals / weights[rows].sum(axis=0)}.items():
            assert found[level, statistic].estimate == pytest.approx(values[0])
            assert found[level, statistic].se ** 2 == pytest.approx(
                made.base.scales @ (values[1:] - values[0]) ** 2
            )
    assert found["c", "mean"].status == "empty_domain"


def test_totals_are_the_same_when_the_codes_need_many_blocks():
    y, made = adjusted(DESIGNS["grouped"])
    codes = np.arange(SIZE) * 20
    expected = np.zeros((30, 5000))
    expected[:, codes] = made.replicate_weights().T * np.nan_to_num(y)
    assert np.allclose(made.totals(y, codes, 5000), expected)


def test_a_respondent_who_was_not_asked_adds_nothing_to_the_total():
    design = DESIGNS["strata"]
    y, made = adjusted(design)
    y[::4] = np.nan
    assert by_key(y, made, design)["", "total"].estimate == pytest.approx(np.nan_to_num(y) @ made.weight)


def test_replicates_that_give_a_domain_no_weight_are_counted():
    y, made = adjusted(DESIGNS["supplied"])
    domain = Domain.of("d", np.where(PSU == 1, 0, -1), ("a",))
    _, (note,) = weighted_results(y, made, DESIGNS["supplied"], 0.95, (domain,))
    assert f"d = a in {np.count_nonzero(MULTIPLIERS[20] == 0)} replicates" in note.message


@pytest.mark.parametrize("wrong", ["propensity", "canonical"])
def test_joint_keeps_its_bias_low_when_either_model_is_wrong(wrong):
    """The wrong model lacks the one predictor that drives both response and the outcomes."""
    rng = np.random.default_rng(3)
    z = rng.normal(size=(40_000, 3))
    complete = (z[:, :1] + 0.3 * z[:, 1:2]) * [1, 2] + rng.normal(size=(len(z), 2))
    responded = rng.random(len(z)) < special.expit(0.5 + z[:, 0] + 0.3 * z[:, 2])
    y = np.where(responded[:, None], complete, np.nan)
    predictors = (z[:, 1:], z) if wrong == "propensity" else (z, z[:, 1:])
    classifiers = Classifiers(y, responded, *predictors)
    base = resampling(stratified_design(np.ones(len(z))), Streams(1), most=20)

    def share_of_bias_left(scheme):
        weight = adjust(classifiers.of(scheme), responded, base, Rules()).weight
        before = complete[responded].mean(axis=0) - complete.mean(axis=0)
        return np.abs(np.average(complete, axis=0, weights=weight) - complete.mean(axis=0)) / before

    assert share_of_bias_left(wrong).min() > 0.9
    # Five groups leave about a tenth of the bias even under the right model.
    assert share_of_bias_left("joint").max() < 0.15


def test_intervals_cover_where_response_depends_on_a_category():
    rng = np.random.default_rng(4)
    psu = np.arange(600) // 20
    design = stratified_design(np.ones(600), psu // 3, psu)
    base = resampling(design, Streams(1))
    found = []
    for _ in range(300):
        group = rng.integers(3, size=600)
        responded = rng.random(600) < 0.3 + 0.3 * group
        y = np.where(responded, 2 * group + 0.3 * rng.normal(size=30)[psu] + rng.normal(size=600), np.nan)
        z = np.eye(3)[group][:, 1:]
        made = adjust(Classifiers(y[:, None], responded, z, z).of("joint"), responded, base, Rules())
        found.append(by_key(y, made, design)["", "mean"])
    assert np.mean([one.ci_low < 2 < one.ci_high for one in found]) == pytest.approx(0.95, abs=0.035)
    spread = np.std([one.estimate for one in found])
    assert np.mean([one.se for one in found]) == pytest.approx(spread, rel=0.12)
