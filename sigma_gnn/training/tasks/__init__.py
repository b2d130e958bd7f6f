"""For each task: its seeds, its head, its loss and its metrics."""
