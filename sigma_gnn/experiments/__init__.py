"""Sweeps: a grid of partitioning and training runs, their stored results, and the report."""
