# GraphStorm's settings for classifying ACM's papers. docs/integrations.md has the commands.
version: 1.0
gsf:
  basic:
    backend: gloo
  gnn:
    model_encoder_type: rgcn
    node_feat_name: ["paper:feat"]
    # Authors and subjects have no features, and take them from their papers.
    construct_feat_ntype: [author, subject]
    construct_feat_fanout: 30
    num_layers: 1
    fanout: "10"
    hidden_size: 128
  hyperparam:
    dropout: 0.5
    wd_l2norm: 0.03
    lr: 0.003
    num_epochs: 25
    batch_size: 30
  node_classification:
    target_ntype: paper
    label_field: label
    num_classes: 3
