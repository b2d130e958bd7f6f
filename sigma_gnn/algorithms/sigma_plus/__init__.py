"""sigma-plus: multilevel restreaming under prices, for vertices and for edges."""
