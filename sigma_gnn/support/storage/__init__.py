"""Large files: room for them, filling them from many tasks, and making an output appear whole."""
