# mcts with the budget, scoring and triggers of Pettet et al. (2022).
target: erm_agents.planners.mcts:Mcts
high_level: forest
env:
  high_level_on_call: true
  regions_on_any_call: true
settings:
  samples: 50
  iterations: 1000
  exploration: 1.44
  discount: 0.99995
  horizon_s: 7200  # from Pettet et al. (2020)
  scoring: sampled
  nearest: null
  moves: 3
  km_price_s: 0.0
  threads: 2
  seed: 0
