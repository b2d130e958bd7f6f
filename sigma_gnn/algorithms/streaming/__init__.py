"""What SIGMA and the streaming baselines share."""
