# GraphSAGE under DistDGL, with the SIGMA paper's settings. These are the defaults.
layers: 2
hidden: 16
aggregator: gcn         # or mean
dropout: 0.5

learning_rate: 0.003    # Adam
weight_decay: 5.0e-4
epochs: 100
seed: 0

eval_every: 10          # 0: only after the last epoch
checkpoint_every: 10    # 0: only after the last epoch
predictions: false      # true: write predictions.csv
device: auto            # GPUs where the cluster file lists them; or cpu, cuda

batch_size: 1024        # per trainer
fanouts: [25, 25]       # one per layer, the input layer first; -1 takes all neighbours
