"""What lies beyond this machine: a Dask cluster, and S3-compatible stores."""
