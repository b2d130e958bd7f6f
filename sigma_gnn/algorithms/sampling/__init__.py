"""What neighbour sampling will fetch, and partitioning for it."""
