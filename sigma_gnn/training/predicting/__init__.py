"""A trained model's way to other shards, and its results' way back to the user's own IDs."""
