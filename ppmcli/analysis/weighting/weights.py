"""What the estimates need of a set of weights, whether it is calibrated or not."""

from typing import Protocol

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.survey.design import Design
from ppmcli.survey.resampling import Resampling


class Weights(Protocol):
    """The weights of n eligible units. Those of nonrespondents are 0, in the sample and in every replicate."""

    @property
    def base(self) -> Resampling: ...
    @property
    def responded(self) -> Mask: ...
    @property
    def unit_cell(self) -> Ints: ...
    @property
    def weight(self) -> Floats: ...

    def replicate_weights(self) -> Floats:
        """(n, R)."""

    def totals(self, values: Floats, codes: Ints, count: int) -> Floats:
        """(R, count): the total of `values` for each code, under each replicate's weights.

        The values of nonrespondents are ignored, and so are rows whose code is not from 0 to `count` - 1.
        """

    def omitted_variance(self, values: Floats, level: Ints, levels: int, design: Design | None) -> Floats:
        """What the replicates miss in each level's total: the score's error, and the nonresponse under an fpc."""
