"""Writing shards for DistGNN: each part owns edges, and keeps a replica of their ends."""
