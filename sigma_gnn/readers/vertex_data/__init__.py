"""Features, labels, splits and other columns that have a row for each vertex."""
