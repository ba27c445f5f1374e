# Hierarchical DDPG with this project's training signal. docs/hddpg.md explains each setting.
target: erm_agents.learners.hddpg.training:train
settings:
  actor: trxl
  layers: 2
  width: 48
  heads: 2
  mlp_layers: 1
  mlp_width: 96
  dropout: 0.0
  inputs: extended
  normaliser: sinkhorn
  high_level: transfers
  signal: simulated
  critic: coverage
  actor_step: mirror
  alone: false
  triggers: {high_level_on_call: true, regions_on_any_call: false, decide_on_release: true}
  horizon: 2.0
  high_level_horizon: 5.0
  discount: 0.5
  learning_rate: 0.003
  anneal: true
  entropy_s: 2.0
  batch: 32
  fleet_spread: 3
  regions_until: 1.0
  high_level_from: 0.1
  validation_chains: 4
