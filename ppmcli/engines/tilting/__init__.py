"""Tilting: the proxy pattern-mixture model's assumption about response, without a distribution."""

from ppmcli.engines.tilting.model import fit

__all__ = ["fit"]
