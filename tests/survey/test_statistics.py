"""Quantiles, ratios and differences of complete cases and imputations, against direct computations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Imputations
from ppmcli.survey.design.base import Stage, psu_codes, replicate_design, staged_design, stratified_design
from ppmcli.survey.domain import Domain
from ppmcli.survey.estimands import Estimands
from ppmcli.survey.sources.distribution import Answers, Distribution
from ppmcli.survey.statistics.difference import Difference
from ppmcli.survey.statistics.quantile import Quantile
from ppmcli.survey.statistics.ratio import Ratio
from ppmcli.survey.variance import total_covariance

N = 360
RNG = np.random.default_rng(18)
WEIGHT = RNG.uniform(1, 9, N)
GROUP = Domain.of("group", RNG.integers(-1, 3, N), ("a", "b", "c"))
X = RNG.gamma(3, size=N)
Y = 2 * X + GROUP.codes + RNG.normal(size=N)
MISSING = RNG.random(N) < 0.3
ANSWERS = np.where(MISSING, np.nan, Y)
BLOCK = Y[MISSING] + RNG.normal(size=(6, MISSING.sum()))
STRATUM, CLUSTER = np.arange(N) % 4, RNG.integers(0, 6, N)
PSU = psu_codes(STRATUM, CLUSTER)
DESIGNS = {
    "strata": stratified_design(WEIGHT, STRATUM, fraction=np.array([0.1, 0.3, 1.0, 0.5])),
    "clusters": stratified_design(WEIGHT, STRATUM, CLUSTER),
    "lonely": stratified_design(WEIGHT, STRATUM, CLUSTER * (STRATUM > 1), lonely_psu="adjust"),
    "stages": staged_design(
        WEIGHT,
        [Stage(STRATUM, PSU, np.full(4, 0.4)), Stage(PSU, psu_codes(PSU, None), np.full(24, 0.2), 0.4)],
        "certainty",
    ),
    "replicates": replicate_design(
        WEIGHT, WEIGHT[:, None] * RNG.exponential(size=(N, 30)), np.full(30, 1 / 29)
    ),
}


def found(statistic, y, design=None, block=None, domain=GROUP):
    """The estimates by level, weighted if there is a design."""
    estimands = Estimands(y, design, (domain,), complete_cases=block is None, further=[statistic])
    rows = (
        estimands.observed(0.95)
        if block is None
        else estimands.imputed(Imputations(0.0, lambda: iter(np.split(block, 2))), 0.95)
    )
    wanted = statistic.name, design is not None
    return {row.level: row.estimate for row in rows if (row.statistic, row.weighted) == wanted}


def direct(design, *ratios):
    """The first ratio less any second, and its variance. Each is a pair of (n,) arrays, 0 outside its level."""
    signed = list(zip((1, -1), ratios, strict=False))

    def under(weight):
        return sum(sign * (y @ weight) / (x @ weight) for sign, (y, x) in signed)

    if design is DESIGNS["replicates"]:
        return under(WEIGHT), (under(design.variance.weights) - under(WEIGHT)) ** 2 @ design.variance.scales
    terms = sum(sign * (y - x * (y @ WEIGHT) / (x @ WEIGHT)) / (x @ WEIGHT) for sign, (y, x) in signed)
    return under(WEIGHT), total_covariance(terms[None], design)[0, 0]


def completed():
    data = np.tile(Y, (len(BLOCK), 1))
    data[:, MISSING] = BLOCK
    return data


def rubin(pairs):
    estimates, variances = np.array(pairs).T
    return estimates.mean(), np.sqrt(variances.mean() + (1 + 1 / len(pairs)) * estimates.var(ddof=1))


def weighted_quantile(values, weight, probability):
    return np.quantile(values, probability, weights=weight, method="inverted_cdf")


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_ratios_and_differences_agree_with_a_direct_computation(design):
    a, c = GROUP.codes == 0, GROUP.codes == 2
    for statistic, ratios in (
        (Ratio("x", X), lambda y, used: [(y * c * used, X * c * used)]),
        (Difference("group", "a"), lambda y, used: [(y * c * used, c * used), (y * a * used, a * used)]),
    ):
        row = found(statistic, ANSWERS, design)["c"]
        assert (row.estimate, row.se**2) == pytest.approx(direct(design, *ratios(Y, 1.0 * ~MISSING)))
        row = found(statistic, ANSWERS, design, BLOCK)["c"]
        assert (row.estimate, row.se) == pytest.approx(
            rubin([direct(design, *ratios(y, 1.0)) for y in completed()])
        )


def test_an_unweighted_difference_is_welchs():
    row, c, a = found(Difference("group", "a"), Y)["c"], Y[GROUP.codes == 2], Y[GROUP.codes == 0]
    test = stats.ttest_ind(c, a, equal_var=False)
    assert (row.ci_low, row.ci_high, row.df) == pytest.approx((*test.confidence_interval(), test.df))


def test_an_unweighted_ratio_is_that_of_a_simple_random_sample():
    plain, srs = (
        found(Ratio("x", X), ANSWERS, design, BLOCK)[""] for design in (None, stratified_design(np.ones(N)))
    )
    assert (plain.estimate, plain.se) == pytest.approx((srs.estimate, srs.se))


def test_a_difference_of_two_shares_of_0_has_an_interval():
    row = found(Difference("group", "a", proportion=True), 1.0 * (GROUP.codes == 1), DESIGNS["clusters"])["c"]
    assert row.ci_low < -0.02 and row.estimate == 0 and row.ci_high > 0.02


def test_a_difference_fails_with_either_of_its_levels():
    rows = found(Difference("group", "a"), np.where(GROUP.codes == 0, np.nan, Y))
    assert {level: row.status for level, row in rows.items()} == dict.fromkeys("bc", Status.NO_RESPONDENTS)


def test_a_ratio_uses_the_units_that_have_both_and_is_not_imputed():
    ratio = Ratio("x", np.where(np.arange(N) % 5 == 0, np.nan, X))
    both = ~MISSING & ~np.isnan(ratio.values)
    assert found(ratio, ANSWERS)[""].estimate == pytest.approx(Y[both].sum() / X[both].sum())
    assert not found(ratio, ANSWERS, block=BLOCK)


def test_a_denominator_near_0_gets_a_status():
    x = np.select([GROUP.codes == 0, GROUP.codes == 1], [0.0, X - X[GROUP.codes == 1].mean() + 0.01], -X)
    rows = found(Ratio("x", x), Y)
    assert [rows[level].status for level in "abc"] == [
        Status.ZERO_DENOMINATOR,
        Status.SMALL_DENOMINATOR,
        Status.OK,
    ]
    assert np.isnan([rows["a"].estimate, rows["b"].se, rows["b"].ci_low]).all() and rows["c"].ci_high < 0


@pytest.mark.parametrize("weight", [WEIGHT, np.ones(N), WEIGHT * (np.arange(N) % 3 > 0)])
@pytest.mark.parametrize("decimals", [0, 9])
def test_the_distribution_agrees_with_numpy(weight, decimals):
    # Level 3 has only imputed values, and level 4 only answers.
    level = np.where(~GROUP.inside, 4 - MISSING, GROUP.codes)
    data = completed().round(decimals)
    distribution = Distribution(Answers(ANSWERS.round(decimals), weight, level, 5), data[:, MISSING])
    for probability in (0.001, 0.25, 0.5, 0.9, 1.0):
        quantiles = distribution.quantile(probability)
        shares = distribution.share(quantiles)
        for (row, index), quantile in np.ndenumerate(quantiles):
            values, weights = data[row, level == index], weight[level == index]
            assert quantile == weighted_quantile(values, weights, probability)
            assert shares[row, index] == pytest.approx(np.average(values <= quantile, weights=weights))


def test_with_negative_weights_a_quantile_is_the_first_value_to_reach_its_share():
    answers = Answers(np.arange(8.0), np.array([3, 3, -4, 2, 5, -4, 1, 2.0]), np.arange(8) // 4, 2)
    assert Distribution(answers, np.empty((1, 0))).quantile(0.9).tolist() == [[1, 4]]


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_woodruffs_interval(design):
    row, used = found(Quantile(0.4, 0.95), ANSWERS, design)["b"], (GROUP.codes == 1) & ~MISSING
    estimate = weighted_quantile(Y[used], WEIGHT[used], 0.4)
    share, variance = direct(design, (1.0 * used * (estimate >= Y), 1.0 * used))
    t = stats.t.ppf(0.975, design.df)
    low, high = weighted_quantile(Y[used], WEIGHT[used], share + t * np.sqrt(variance) * np.array([-1, 1]))
    assert (row.estimate, row.ci_low, row.ci_high) == (estimate, low, high)
    assert row.se == pytest.approx((high - low) / (2 * t))


def test_an_imputed_quantile_follows_rubins_rules():
    design = DESIGNS["strata"]
    row = found(Quantile(0.5, 0.95), ANSWERS, design, BLOCK)[""]
    each = [found(Quantile(0.5, 0.95), y, design)[""] for y in completed()]
    estimate, se = rubin([(one.estimate, one.se**2) for one in each])
    assert row.estimate == pytest.approx(estimate) and row.se == pytest.approx(se, rel=0.1)
    assert row.ci_high - row.ci_low == pytest.approx(2 * stats.t.ppf(0.975, row.df) * row.se)


@pytest.mark.parametrize(("probability", "needed"), [(0.5, 10), (0.1, 50), (0.9, 50), (0.99, 500)])
def test_a_quantile_needs_respondents_on_both_sides(probability, needed):
    def status(count):
        y = np.where(np.arange(600) < count, np.arange(600.0), np.nan)
        return found(
            Quantile(probability, 0.95), y, domain=Domain.of("all", np.zeros(600, dtype=int), ("a",))
        )[""].status

    assert status(needed - 1) == Status.TOO_FEW_RESPONDENTS and status(needed).has_estimate


def test_no_figure_of_a_quantile_shows_the_largest_answers():
    heavy = replace(DESIGNS["strata"], weight=np.where(Y.max() == Y, 0.2 * WEIGHT.sum(), WEIGHT))
    assert found(Quantile(0.9, 0.95), Y, heavy)[""].status == Status.TOO_FEW_RESPONDENTS
    row = found(Quantile(0.75, 0.95), Y, heavy)[""]
    assert (
        row.status == Status.BOUNDARY and row.ci_low < row.estimate and np.isnan([row.ci_high, row.se]).all()
    )
