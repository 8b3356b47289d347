"""Nonresponse bias analysis for surveys. The names in `__all__` are the whole public API."""

from ppmcli.api import analyze
from ppmcli.errors import InputError, PpmError
from ppmcli.version import __version__

__all__ = ["InputError", "PpmError", "__version__", "analyze"]
