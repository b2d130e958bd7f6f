"""Which processes run where, and starting, watching and stopping them."""
