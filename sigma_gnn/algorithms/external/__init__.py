"""Partitioners that are not ours: libraries from the `baselines` extra, and outside programs."""
