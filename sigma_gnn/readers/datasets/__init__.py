"""Published data sets: their names, their downloads and the layouts of their folders."""
