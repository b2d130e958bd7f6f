# A good general start for labelled vertices, with either system. docs/measurements.md has its scores.
model: gcn
layers: 3
hidden: 128
norm: layer
residual: true
dropout: 0.5
standardize: true

learning_rate: 0.01
weight_decay: 0
schedule: cosine
epochs: 250
eval_every: 5
patience: 100
checkpoint_every: 25

batch_size: 2048
fanouts: [30, 30, 30]
