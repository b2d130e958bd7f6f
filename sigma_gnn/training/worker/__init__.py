"""The processes that train: GraphSAGE, and its DistDGL and DistGNN trainers."""
