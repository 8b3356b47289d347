import numpy as np
import pytest
from scipy.optimize import linprog

from ppmcli.engines.calibration.controls import Controls, Inverse
from ppmcli.engines.calibration.distances import Distance
from ppmcli.engines.calibration.problem import Calibration, Failure, Relaxed, calibrate

RAKING = Distance("raking")


def controls_of(*margins, numbers=()):
    codes = tuple(np.unique(margin, return_inverse=True)[1] for margin in margins)
    size = len((*margins, *numbers)[0])
    return Controls(
        codes, tuple(int(code.max()) + 1 for code in codes), np.reshape(numbers, (-1, size)) * 1.0
    )


def dense(controls):
    indicators = [np.eye(size)[codes] for codes, size in zip(controls.codes, controls.sizes, strict=True)]
    return np.hstack([*indicators, controls.numbers.T])


def problem(seed=0, size=200, spread=0.3, margins=(3, 5), numbers=1):
    """Totals that some positive weights give."""
    rng = np.random.default_rng(seed)
    codes = [rng.integers(0, levels, size) for levels in margins]
    controls = controls_of(*codes, numbers=rng.lognormal(size=(numbers, size)))
    weight = rng.lognormal(size=size)
    return controls, weight, controls.totals(weight * rng.lognormal(0, spread, size))


@pytest.mark.parametrize(("margins", "numbers"), [((4,), 0), ((3, 7, 2), 2), ((), 2)])
def test_the_inverse_gives_the_least_squares_fit(margins, numbers):
    controls, weight, _ = problem(margins=margins, numbers=numbers)
    x, y = dense(controls), np.random.default_rng(1).normal(size=len(weight))
    expected = x @ np.linalg.lstsq(x * weight[:, None] ** 0.5, y * weight**0.5)[0]
    assert controls.combined(Inverse(controls, weight)(controls.totals(weight * y))) == pytest.approx(
        expected
    )


def test_raking_is_iterative_proportional_fitting():
    controls, weight, totals = problem(numbers=0)
    fitted = weight.copy()
    for _ in range(100):
        for codes, span in zip(controls.codes, controls.spans, strict=True):
            fitted *= (totals[span] / np.bincount(codes, fitted))[codes]
    assert weight * calibrate(controls, weight, totals, RAKING).factors == pytest.approx(fitted, rel=1e-9)


def test_linear_calibration_gives_the_weights_of_the_regression_estimator():
    controls, weight, totals = problem()
    x = dense(controls)
    expected = 1 + x @ np.linalg.pinv((x.T * weight) @ x, rtol=1e-10) @ (totals - weight @ x)
    assert calibrate(controls, weight, totals, Distance("linear")).factors == pytest.approx(expected)


@pytest.mark.parametrize("distance", [RAKING, Distance("linear"), Distance("logit", 0.1, 9)])
def test_one_margin_of_thousands_of_levels_is_post_stratification(distance):
    controls, weight, totals = problem(size=30_000, margins=(5_000,), numbers=0)
    expected = (totals / np.bincount(controls.codes[0], weight))[controls.codes[0]]
    assert calibrate(controls, weight, totals, distance).factors == pytest.approx(expected)


@pytest.mark.parametrize("method", ["raking", "linear", "logit"])
def test_weights_are_found_just_where_a_linear_program_finds_some(method):
    solved = []
    for seed in range(32):
        controls, weight, totals = problem(seed, size=40, spread=0.75, margins=(2, 4, 3)[: seed % 4])
        largest = None if method == "logit" or seed % 3 else weight.max()
        high = np.minimum(1.8, (largest or np.inf) / weight)
        found = calibrate(controls, weight, totals, Distance(method, 0.6, 1.8), largest)
        x = dense(controls).T * weight
        program = linprog(0 * weight, A_eq=x, b_eq=totals, bounds=np.column_stack([0 * high + 0.6, high]))
        solved.append(isinstance(found, Calibration))
        assert solved[-1] == program.success
        if solved[-1]:
            assert x @ found.factors == pytest.approx(totals, rel=1e-9)
            assert np.all((found.factors >= 0.6) & (found.factors <= high))
    assert 5 < sum(solved) < 27  # both answers occur


def test_the_largest_weight_holds_even_below_the_lower_bound():
    controls, weight, totals = problem(spread=0.05)
    largest = weight.max() / 2
    final = weight * calibrate(controls, weight, totals, Distance("raking", 0.7, 3), largest).factors
    assert final.max() == pytest.approx(largest)
    assert controls.totals(final) == pytest.approx(totals, rel=1e-9)


@pytest.mark.parametrize(
    ("offset", "unit", "scale"), [(2e7, 1, 1), (0, 1e-9, 1), (0, 1e12, 1e7), (0, 1, 1e-4)]
)
def test_the_origin_and_the_units_do_not_matter(offset, unit, scale):
    controls, weight, totals = problem()
    moved = Controls(controls.codes, controls.sizes, offset + unit * controls.numbers)
    moved_totals = scale * np.append(totals[:-1], offset * totals[:3].sum() + unit * totals[-1])
    expected = scale * calibrate(controls, weight, totals, RAKING).factors
    assert calibrate(moved, weight, moved_totals, RAKING).factors == pytest.approx(expected, rel=1e-6)


def test_nested_margins_may_differ_by_rounding_and_no_more():
    county = np.arange(60) % 6
    controls, weight = controls_of(county // 3, county), np.ones(60)
    counties = np.array([1.0, 2, 3, 4, 5, 6]) * 1e6
    rounded = calibrate(controls, weight, np.r_[6e6 + 1, 15e6 - 1, counties], RAKING)
    assert rounded.factors == pytest.approx(counties[county] / 10)
    assert calibrate(controls, weight, np.r_[7e6, 14e6, counties], RAKING) == Failure(0, contradictory=True)


def test_a_failure_names_the_control_that_is_out_of_reach():
    controls, weight, _ = problem(numbers=0)
    totals = controls.totals(weight * np.where(controls.codes[1] == 2, 4.0, 1.0))
    assert calibrate(controls, weight, totals, Distance("raking", 0.5, 2)) == Failure(3 + 2, False)


def test_raking_cannot_reach_a_mean_beyond_the_largest_value():
    controls = controls_of(np.zeros(10), numbers=[np.arange(10)])
    assert isinstance(calibrate(controls, np.ones(10), np.array([10, 95.0]), RAKING), Failure)
    assert calibrate(controls, np.ones(10), np.array([10, 95.0]), Distance("linear")).factors.min() < 0


@pytest.mark.parametrize("method", ["raking", "logit"])
def test_a_replicate_that_cannot_keep_the_bounds_is_raked(method):
    controls, weight, totals = problem(spread=0.1)
    full = calibrate(controls, weight, totals, Distance(method, 0.5, 2))
    replicate = weight * np.where(controls.codes[0] == 0, 0.2, 1.0)
    factors, relaxed = full.redone(replicate)
    assert relaxed == Relaxed.BOUNDS
    assert factors == pytest.approx(calibrate(controls, replicate, totals, RAKING).factors)
    assert full.redone(weight * 1.1)[1] == Relaxed.NOTHING


def test_a_level_that_a_replicate_empties_gives_its_total_to_the_rest_of_its_margin():
    controls, weight, totals = problem()
    replicate = weight * (controls.codes[0] != 1)
    factors, relaxed = calibrate(controls, weight, totals, RAKING).redone(replicate)
    expected = totals.copy()
    expected[:3] *= np.array([1, 0, 1]) * totals[:3].sum() / (totals[0] + totals[2])
    assert relaxed == Relaxed.TOTALS
    assert controls.totals(replicate * factors) == pytest.approx(expected)


def test_an_empty_level_of_nested_margins_keeps_the_population_size():
    county = np.arange(60) % 6
    controls, weight = controls_of(county // 3, county), np.ones(60)
    factors, relaxed = calibrate(controls, weight, controls.totals(2 * weight), RAKING).redone(
        weight * (county > 0)
    )
    assert relaxed == Relaxed.TOTALS
    assert factors[county > 0] == pytest.approx(120 / 50)
