# GraphStorm's settings for predicting the links of CoDEx-M. docs/integrations.md has the commands.
version: 1.0
gsf:
  basic:
    backend: gloo
  gnn:
    model_encoder_type: rgcn
    num_layers: 1
    fanout: "5"
    hidden_size: 32
  hyperparam:
    lr: 0.03
    sparse_optimizer_lr: 0.1
    num_epochs: 2
    batch_size: 8192
    eval_batch_size: 4096
  link_prediction:
    lp_decoder_type: distmult
    lp_loss_func: contrastive
    contrastive_loss_temperature: 0.1
    train_negative_sampler: joint
    num_negative_edges: 16
    num_negative_edges_eval: 100
    exclude_training_targets: false
    # The relations with more than two training triples. GraphStorm needs some for each trainer.
    train_etype: &relations [
      "entity,P106,entity", "entity,P27,entity", "entity,P1412,entity", "entity,P136,entity",
      "entity,P463,entity", "entity,P69,entity", "entity,P161,entity", "entity,P19,entity",
      "entity,P530,entity", "entity,P1303,entity", "entity,P20,entity", "entity,P108,entity",
      "entity,P264,entity", "entity,P509,entity", "entity,P102,entity", "entity,P140,entity",
      "entity,P101,entity", "entity,P172,entity", "entity,P495,entity", "entity,P119,entity",
      "entity,P551,entity", "entity,P737,entity", "entity,P840,entity", "entity,P17,entity",
      "entity,P26,entity", "entity,P3373,entity", "entity,P57,entity", "entity,P135,entity",
      "entity,P641,entity", "entity,P37,entity", "entity,P1050,entity", "entity,P30,entity",
      "entity,P451,entity", "entity,P40,entity", "entity,P131,entity", "entity,P159,entity",
      "entity,P361,entity", "entity,P2348,entity", "entity,P740,entity", "entity,P749,entity",
      "entity,P112,entity", "entity,P138,entity", "entity,P407,entity", "entity,P452,entity",
      "entity,P50,entity", "entity,P2283,entity"]
    eval_etype: *relations
