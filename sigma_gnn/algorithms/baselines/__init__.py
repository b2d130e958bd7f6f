"""Reimplementations of published partitioners, to compare with. They take every edge to weigh 1."""
