import numpy as np
import pytest

from ppmcli.engines.base import BLOCK_VALUES, Streams
from ppmcli.survey.design.base import replicate_design, stratified_design
from ppmcli.survey.design.resampling import resampling
from ppmcli.survey.variance import total_covariance

RULES = ["certainty", "adjust", "average"]


def survey(sizes, rule="certainty", fraction=None, per_psu=3):
    """Values whose level differs by stratum, in shuffled rows."""
    rng = np.random.default_rng(4)
    order = rng.permutation(sum(sizes) * per_psu)
    stratum = np.repeat(np.arange(len(sizes)), np.array(sizes) * per_psu)[order]
    y = rng.normal(size=len(order)) + 3 * (np.array(sizes) == 1)[stratum] + stratum % 4
    return y, stratified_design(rng.uniform(1, 2, len(y)), stratum, order // per_psu, fraction, rule)


def variance_of_total(y, replicates):
    totals = replicates.totals(y, np.zeros(len(y), dtype=int), 1)
    return replicates.variance(y @ replicates.weight, totals)[0]


def test_the_jackknife_drops_one_psu_and_raises_the_rest_of_its_stratum():
    made = resampling(stratified_design(np.full(5, 10.0), np.array([0, 0, 1, 1, 1])), Streams(1))
    assert made.weights().tolist() == [
        [0, 20, 10, 10, 10],
        [20, 0, 10, 10, 10],
        [10, 10, 0, 15, 15],
        [10, 10, 15, 0, 15],
        [10, 10, 15, 15, 0],
    ]
    assert made.scales == pytest.approx([1 / 2, 1 / 2, 2 / 3, 2 / 3, 2 / 3])
    assert (made.kind, made.df) == ("jackknife", 3)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("share", [1, 0.15])
def test_a_total_has_its_linearized_variance_in_the_whole_and_in_any_part(rule, share):
    y, design = survey([2, 1, 5, 3, 1, 4, 1], rule, np.array([0, 0.2, 0.5, 1, 0, 0.1, 0.3]))
    rows = np.random.default_rng(3).random(len(y)) < share
    expected = total_covariance((y * rows)[None], design)[0, 0]
    assert variance_of_total(y[rows], resampling(design, Streams(1)).take(rows)) == pytest.approx(expected)
    assert variance_of_total(y[rows], resampling(design.take(rows), Streams(1))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sizes", "rule"),
    [
        ([300], "certainty"),
        ([2] * 120, "certainty"),
        ([1, 2, 3, 70] * 4, "average"),
        ([1, 1, 2] * 50, "adjust"),
    ],
)
def test_grouping_keeps_the_variance_on_average_and_every_weight_positive(sizes, rule):
    y, design = survey(sizes, rule, np.linspace(0.1, 0.6, len(sizes)))
    made = [resampling(design, Streams(seed), most=40) for seed in range(250)]
    ratios = np.array([variance_of_total(y, one) for one in made]) / total_covariance(y[None], design)[0, 0]
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / np.sqrt(len(ratios))
    assert ratios.var() < 1.5 * 2 / made[0].df
    assert (made[0].kind, len(made[0].scales)) == ("grouped_jackknife", 40)
    assert made[0].weights().min() > 0


@pytest.mark.parametrize("most", [10, 500])
def test_totals_and_blocks_agree_with_the_weights(most):
    y, design = survey([1, 30, 2, 9], "adjust", per_psu=700)
    made = resampling(design, Streams(1), most)
    codes = np.arange(len(y)) % 3
    blocks = [block for _, block in made.blocks()]
    assert len(blocks) > 1
    assert max(block.size for block in blocks) <= BLOCK_VALUES
    assert made.totals(y, codes, 4) == pytest.approx(np.vstack(blocks) @ (np.eye(4)[codes] * y[:, None]))


def test_a_psu_that_is_taken_out_totals_exactly_zero():
    y, design = survey([7], per_psu=50)
    assert not np.diag(resampling(design, Streams(1)).totals(y, design.variance.psu, 7)).any()


def test_supplied_replicates_are_used_as_they_are():
    rng = np.random.default_rng(1)
    y, columns = rng.normal(size=20), rng.uniform(-0.2, 2, (20, 6))
    design = replicate_design(np.ones(20), columns, np.full(6, 0.25), df=4)
    made = resampling(design, Streams(1), most=3)
    assert np.array_equal(made.take(slice(5, 9)).weights(), columns[5:9].T)
    assert variance_of_total(y, made) == pytest.approx(total_covariance(y[None], design)[0, 0])
    assert made.df == 4


def test_a_census_has_no_replicates_and_no_variance():
    y, design = survey([3, 4], fraction=np.ones(2))
    made = resampling(design, Streams(1))
    assert list(made.blocks()) == []
    assert variance_of_total(y, made) == 0
