"""One training run, as the launcher sees it: its plan, its launch and its record. Never imports torch."""
