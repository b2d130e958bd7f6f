"""The partitioning algorithms. `table` lists them without importing any."""
