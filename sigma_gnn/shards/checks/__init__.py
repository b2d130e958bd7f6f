"""Checking that shards agree with one another, and with the graph that they were made from."""
