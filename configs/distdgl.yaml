# GraphSAGE on DistDGL shards, with the SIGMA paper's model and optimiser.
# These are the defaults, but for `keep`. docs/training.md has the keys of other tasks and models.
layers: 2
hidden: 16
aggregator: gcn         # or mean
dropout: 0.5

learning_rate: 0.003    # Adam
weight_decay: 5.0e-4
epochs: 100
seed: 0
keep: last              # as in the paper; the default is the best epoch by validation

eval_every: 10          # 0: only after the last epoch
checkpoint_every: 10    # 0: only after the last epoch
predictions: false      # true: write predictions.csv
device: auto            # GPUs where the cluster file lists them; or cpu, cuda

engine: auto            # native where it can be; or native, dgl
batch_size: 1024        # per trainer
fanouts: [25, 25]       # one per layer, the input layer first; -1 takes all neighbours

# These shorten an epoch and leave its result as it is. The first two are for the engine dgl.
# Plain DistDGL, as in the paper, is rows, 0 and 0.
fetch: auto             # rows; projected: the owner applies the first layer; auto: whichever sends less
feature_cache: 0.1      # remote rows kept: a share of a part's own, or a size such as 4GB
prefetch: 2             # batches prepared ahead
