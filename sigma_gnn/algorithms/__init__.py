"""The partitioning algorithms. `registry` lists them without importing any."""
