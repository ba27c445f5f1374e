# One agent for every city, trained by PPO. It needs no GPU.
target: erm_agents.learners.generalist.training:train
settings:
  pretrain: false  # true starts afresh, on generated cities; false fine-tunes on the scenario
  learning_rate: null  # at first, and it falls to zero; null is 0.0015 to pretrain, or else 0.0003
  choices: 20000  # at least so many are gathered in each step
  siblings: 6  # episodes that answer the same calls
  horizon: 2.0  # in jobs: the time over which cost is discounted
  memory: 0.25  # in jobs: after this, the critic's word is taken for the rest
  entropy: 0.002
  curve_points: 4  # times that the agent is scored, beside once at the end
