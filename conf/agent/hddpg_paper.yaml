# The recipe of Sivagnanam et al. (2024), sections 3 and 4.3.
defaults:
  - hddpg
  - _self_

settings:
  width: null
  mlp_width: 64
  dropout: 0.05
  inputs: paper
  normaliser: softmax
  high_level: shares
  signal: response
  critic: mlp
  actor_step: gradient
  alone: true
  triggers: {high_level_on_call: false, regions_on_any_call: false, decide_on_release: false}
  learning_rate: 0.001
  anneal: false
  entropy_s: 0.0
  regions_until: 0.8
  high_level_from: 0.8
