# The score network of Ji et al. (2019), with the layers that Sivagnanam et al. (2024) give it.
target: erm_agents.learners.drlsn.training:train
settings:
  envs: 32  # copies of each region
  hidden: [256, 128, 64]
  learning_rate: 0.001  # falls in a line as the budget is spent
  entropy: 0.02  # the bonus that keeps other depots being tried
