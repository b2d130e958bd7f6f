# GraphSAGE under DistGNN, with the SIGMA paper's settings.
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
device: auto            # the CPU; or cuda

scheme: cd-0            # cd-0: exact; cd-r: aggregates `delay` epochs old; 0c: no exchange
delay: 5                # the r of cd-r
reuse_sums: true        # cd-0: sum the features' neighbours once, not in every epoch
