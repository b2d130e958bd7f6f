"""What every package needs: kernels' decorators, threads, progress, files and YAML."""
