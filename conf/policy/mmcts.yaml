# Each free responder searches its own moves. The comments give the values of Pettet et al. (2020).
# mcts.yaml explains the settings of the search.
target: erm_agents.planners.mmcts:Mmcts
supports: [papers, service]
env:
  regions: 1
  idle_s: 1800  # 3600
settings:
  samples: 48  # 5
  iterations: 1  # 250; never fewer than one for each action
  exploration: 1.44
  discount: 0.99995
  horizon_s: 3600  # 7200
  scoring: expected  # sampled
  nearest: 2  # null
  others: static  # static or queue
  period_s: 1800  # 3600
  km_price_s: 1.0  # 0.24, which is 10 a mile averaged over 26 responders
  threads: 1
  seed: 0
