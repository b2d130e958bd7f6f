"""Looking through shards for what there is to learn. Needs neither torch nor numba."""
