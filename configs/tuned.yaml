# A good general start for labelled vertices, with either system. docs/measurements.md has its scores.
model: gcn
layers: 4
hidden: 192
norm: layer
residual: true
dropout: 0.45
standardize: true

learning_rate: 0.01
weight_decay: 0
schedule: cosine
epochs: 120
eval_every: 3
checkpoint_every: 15

batch_size: 1400
fanouts: [15, 15, 25, 25]
