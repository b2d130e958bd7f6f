"""Building a `Graph` from edges in any order, in bounded memory."""
