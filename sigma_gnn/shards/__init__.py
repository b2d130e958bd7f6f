"""Shards on disk: DGL's containers, the DistDGL and DistGNN layouts, and checks of both."""
