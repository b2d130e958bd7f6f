"""Getting a mini-batch its features: sending less, keeping what is fetched most, and running ahead."""
