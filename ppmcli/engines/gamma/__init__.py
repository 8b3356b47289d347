"""The gamma proxy pattern-mixture model of Andridge and Thompson (2015), for skewed positive outcomes."""

from ppmcli.engines.gamma.model import fit
from ppmcli.engines.gamma.proxy import usable

__all__ = ["fit", "usable"]
