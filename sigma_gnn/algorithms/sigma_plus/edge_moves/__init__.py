"""Making an edge partition from a vertex partition, and improving it by moving edges."""
