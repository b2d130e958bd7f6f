"""Training on shards: the launcher, its processes on hosts, and the workers. Only workers import torch."""
