"""Writing shards for DistDGL: each part owns vertices, and keeps a halo of their neighbours."""
