"""Shards opened in a user's own script, with each rank's view of the whole graph."""
