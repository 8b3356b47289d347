"""Tilting's direct estimates under the design. docs/tilting.md has the equations that these files cite."""
