# For the links of a graph with many relations and no features. Partition it with --reverse-edges.
task: link
decoder: distmult
negatives: 512
layers: 1
hidden: 128
bases: 4
residual: true
dropout: 0.45

learning_rate: 0.02
weight_decay: 0
schedule: cosine
epochs: 20
eval_every: 5
checkpoint_every: 5

batch_size: 1024
fanouts: [5]
