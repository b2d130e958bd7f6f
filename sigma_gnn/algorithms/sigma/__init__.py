"""SIGMA as its paper defines it. docs/sigma.md gives the formulas and how they are read."""
