"""What the typed formats share: IDs, the ends of edges, their data, and the graph that all make."""
