# One agent for every city, trained on rollouts of its own close choices. It needs no GPU.
# Without env.dispatch=agent, only stationing is trained. Fine-tuning may gain nothing, and a higher
# learning rate can make the agent worse, so compare your run with the shipped weights.
target: erm_agents.learners.generalist.training:train
settings:
  pretrain: false  # true starts afresh, on generated cities; false fine-tunes on the scenario
  learning_rate: null  # at first, and it falls to zero; null is 0.002 to pretrain, or else 0.00005
  forks: 2000  # a step plays episodes until it has so many
  reuse: 8  # forks studied from the replay, for each new one
  replay: 600000  # forks that each network remembers, at 0.6 kB each
  curve_points: 4  # times that the agent is scored, beside once at the end
