"""Finding the edges in a table or an array: their ends, their header and their weights."""
