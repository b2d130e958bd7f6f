"""What Python users call, and what the commands do: partitioning, writing, training and the drop-ins."""
