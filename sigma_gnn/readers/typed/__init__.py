"""Formats that may give a graph several types of vertex and edge: a file for each."""
