"""GraphSAGE and its two distributed trainers. Importing the package itself loads neither torch nor DGL."""
