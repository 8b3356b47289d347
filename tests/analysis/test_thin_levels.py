"""Which levels are merged, on small tables of counts."""

import numpy as np

from ppmcli.analysis.prepare.thin_levels import Support


def merged(*levels):
    """Each level is its numbers of answers and of nonrespondents. Returns the code that each level gets."""
    codes = np.repeat(np.arange(len(levels)).repeat(2), np.ravel(levels))
    answered = np.repeat(np.tile([True, False], len(levels)), np.ravel(levels))
    becomes = Support(answered, None).merged(codes, np.ones(len(codes)))
    return [int(becomes[codes == code][0]) for code in range(len(levels))]


def test_a_level_is_thin_only_with_few_answers_and_many_nonrespondents():
    assert merged((100, 50), (10, 900), (2, 29), (2, 30), (0, 1)) == [0, 1, 2, -1, -1]


def test_thin_levels_join_in_order_of_their_response_rates_until_they_have_ten_answers():
    assert merged((100, 50), (6, 100), (5, 500), (5, 90), (6, 400), (1, 15)) == [0, 3, 2, 3, 2, 3]
