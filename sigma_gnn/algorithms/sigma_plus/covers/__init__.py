"""Evicting replicas on all threads, with no state by edge.

A cover gives each vertex a set of parts, so that the two ends of every edge share one. Its sizes add up to
the replicas. Edges get their parts only at the end.
"""
