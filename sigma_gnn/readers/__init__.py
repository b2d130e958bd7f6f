"""Graphs and vertex data from files, named data sets and other libraries."""
