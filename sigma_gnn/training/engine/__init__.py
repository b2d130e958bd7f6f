"""A rank's shard, the sampler, and the exchange between ranks. It knows no model, no task and no DGL."""
