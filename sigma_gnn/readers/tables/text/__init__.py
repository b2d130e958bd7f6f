"""Text files, from bytes to typed columns: decoding, splitting, and finding the table in them."""
