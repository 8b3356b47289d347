"""The normal proxy pattern-mixture model (Andridge and Little)."""

from ppmcli.engines.normal.model import fit

__all__ = ["fit"]
