# hddpg_paper with its critics repaired. Its budget is steps=90.
target: erm_agents.learners.hddpg.repaired:train
settings:
  # Leave a name out to undo it. by_depot and fleets are hddpg_plus's by_depot and varied_fleets.
  # matching moves the actor towards the better of two noisy matchings, in place of the policy
  # gradient. With quotas, the high level's critic reads the share of each region's places filled.
  repairs: [by_depot, matching, quotas, fleets]
  alone: false
  # Left open by the paper, and tuned on training chains.
  target_rate: 0.01
  critic_decay: 0.0007
  anneal: true
  regions_until: 0.55  # 50 episodes of 90
  high_level_from: 0.55
  # The smallest actor in the paper's lists, and the paper's numbers.
  actor: trxl
  layers: 1
  heads: 1
  mlp_layers: 1
  mlp_width: 32
  dropout: 0.0
  discount: 0.5
  learning_rate: 0.001
  fleet_spread: 3
  batch: 32
  noise: 0.3
  high_level_noise: 1.0
  validation_chains: 2
