import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppmcli.engines.weighting.cells import (
    Merge,
    Rules,
    Sums,
    factors,
    form_cells,
    kish_deff,
    quantile_groups,
    sample_sums,
)


def ladder(*respondents, size=20):
    """One score with a level for each count of respondents."""
    score = np.repeat(np.arange(len(respondents), dtype=float), size)
    return [score], np.concatenate([np.arange(size) < count for count in respondents]), np.ones(len(score))


@pytest.mark.parametrize("size", [7, 100, 101, 503])
def test_groups_are_cut_at_the_sample_quantiles(size):
    score = np.random.default_rng(size).normal(size=size)
    cuts = np.quantile(score, [0.25, 0.5, 0.75])
    assert np.array_equal(quantile_groups(score, 4), np.searchsorted(cuts, score))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_large_tie_neither_splits_nor_swallows_the_rest(sign):
    rare = np.arange(100) < 10
    groups = quantile_groups(sign * rare + 1e-14 * np.arange(100), 5)
    assert np.array_equal(groups, rare if sign > 0 else ~rare)


def test_factors_are_base_weight_over_respondents_base_weight():
    scores, responded, weight = ladder(10, 16)
    weight[:10] = 3
    cells = form_cells(scores, responded, weight, Rules())
    found, joined = factors(cells, sample_sums(cells, responded, weight, Rules()))
    assert found[0] == pytest.approx([40 / 30, 20 / 16])
    assert not joined.any()


def test_unweighted_rates_count_units_and_keep_the_total():
    scores, responded, weight = ladder(10, 16)
    weight[:10] = 3
    rules = Rules(weighted_rate=False)
    cells = form_cells(scores, responded, weight, rules)
    found, _ = factors(cells, sample_sums(cells, responded, weight, rules))
    assert found[0] == pytest.approx(np.array([2, 1.25]) * 60 / 80)


def test_the_emptiest_cell_is_merged_first_and_each_merge_is_listed():
    cells = form_cells(*ladder(4, 15, 15, 15, 0), Rules())
    assert cells.merges == (
        Merge((4,), (3,), "too_few_respondents"),
        Merge((0,), (1,), "too_few_respondents"),
    )
    assert cells.class_cell.tolist() == [0, 0, 1, 2, 2]


def test_a_factor_above_the_limit_is_merged_and_one_at_it_is_not():
    assert form_cells(*ladder(10, 18, 18), Rules(max_factor=2)).merges == ()
    assert form_cells(*ladder(10, 18, 18), Rules(max_factor=1.9)).merges == (
        Merge((0,), (1,), "large_factor"),
    )


def test_the_default_limit_follows_the_response_rate():
    assert form_cells(*ladder(10, 12, 14, size=200), Rules()).merges == ()
    assert form_cells(*ladder(10, 150, 190, size=200), Rules()).count == 2


def test_respondents_of_weight_zero_do_not_keep_a_cell():
    scores, responded, weight = ladder(15, 15)
    weight[:15] = 0
    assert form_cells(scores, responded, weight, Rules()).count == 1


@pytest.mark.parametrize("left", [0.0, -1.0])
def test_a_replicate_without_respondent_weight_in_a_cell_joins_it_to_its_neighbour(left):
    cells = form_cells(*ladder(15, 15, 15), Rules())
    weight, kept = np.array([[6.0, 8, 9], [6, 8, 9]]), np.array([[3, 4, 3], [left, 4, 3]])
    found, joined = factors(cells, Sums(weight, kept, weight, kept))
    assert found == pytest.approx(np.array([[2, 2, 3], [14 / (4 + left), 14 / (4 + left), 3]]))
    assert joined.tolist() == [False, True]


def test_a_replicate_without_any_respondent_has_no_factors():
    cells = form_cells(*ladder(15, 15), Rules())
    weight, kept = np.array([[6.0, 8]]), np.zeros((1, 2))
    assert np.isnan(factors(cells, Sums(weight, kept, weight, kept))[0]).all()


@given(st.integers(0, 10**6), st.integers(1, 300), st.integers(1, 8), st.integers(1, 20), st.booleans())
def test_cells_keep_the_rules_and_the_total_weight(seed, size, groups, least, weighted_rate):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(2, size)).round(rng.integers(3))
    responded = scores[0] + rng.normal(size=size) > 0
    weight = rng.lognormal(size=size) * (rng.random(size) < 0.9)
    responded[0], weight[0] = True, 1
    rules = Rules(groups, least, 3, weighted_rate)
    cells = form_cells(scores, responded, weight, rules)
    sums = sample_sums(cells, responded, weight, rules)
    assert factors(cells, sums)[0][0][cells.unit_cell] @ (weight * responded) == pytest.approx(weight.sum())
    assert cells.count == len(cells.groups) - len(cells.merges)
    if cells.count > 1:
        assert np.bincount(cells.unit_cell, responded & (weight > 0)).min() >= least
        assert (sums.eligible / sums.responding).max() <= 3 + 1e-9


def test_kish_deff_leaves_out_zero_weights():
    assert kish_deff(np.array([1.0, 3.0, 0.0])) == pytest.approx(2 * 10 / 16)
