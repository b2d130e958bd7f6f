"""An epoch's traffic under each engine, from the shards alone. Needs no torch or DGL."""
