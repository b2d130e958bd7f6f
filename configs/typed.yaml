# For the labelled vertices of a graph with types. Partition it with reverse relations.
layers: 2
hidden: 64
norm: layer
residual: true
dropout: 0.5
standardize: true

learning_rate: 0.005
weight_decay: 0.001
epochs: 100
eval_every: 2
