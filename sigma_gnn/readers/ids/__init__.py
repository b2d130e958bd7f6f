"""From the user's own IDs to vertex numbers."""
