"""SIGMA as its paper defines it. docs/algorithms.md gives the formulas and how they are read."""
