"""Totals that are brought within their limits still add up."""

import numpy as np
import pytest

from ppmcli.survey.tilting.possible import possible_levels, possible_whole

SIZES = np.array([10.0, 10.0, 20.0, 0.0])


def test_what_is_cut_from_one_level_is_made_up_by_those_with_room():
    parts = np.array([[-3.0, 3.0, 6.0, 0.0]])
    assert possible_levels(parts, SIZES, (0, np.inf), np.array([6.0])) == pytest.approx(
        np.array([[0, 2, 4, 0]])
    )
    parts = np.array([[13.0, 8.0, 16.0, 0.0]])
    assert possible_levels(parts, SIZES, (0, 1), np.array([37.0])) == pytest.approx(
        np.array([[10, 9, 18, 0]])
    )


def test_counts_keep_both_margins():
    parts = np.array([[-2.0, 5.0, 1.0, 0.0], [7.0, -1.0, 9.0, 0.0], [5.0, 6.0, 10.0, 0.0]])
    counts = possible_levels(parts, SIZES, (0, 1), parts.sum(axis=1))
    assert counts[0, 0] == counts[1, 1] == counts.min() == 0
    assert [*counts.sum(axis=0), *counts.sum(axis=1)] == pytest.approx([*SIZES, *parts.sum(axis=1)])


def test_the_whole_is_cut_first():
    assert possible_whole(np.array([45.0]), 40.0, (0, 1)) == [40]
    assert possible_whole(np.array([-10.0, 30.0, 20.0]), 40.0, (0, 1)) == pytest.approx([0, 24, 16])
