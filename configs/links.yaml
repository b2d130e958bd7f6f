# For the links of a graph without types, with or without features.
task: link
metric: roc_auc
model: gcn
layers: 2
hidden: 64
dropout: 0.2

learning_rate: 0.01
weight_decay: 0
epochs: 30
eval_every: 2
batch_size: 4096
