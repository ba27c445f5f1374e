# Stable-Baselines3's PPO. The reward is "gain" unless env.reward says otherwise.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: ppo
  seat: null  # the whole city; or high_level_0, region_0, ...
  others: static  # with a seat, the name of the policy that plays the other agents
  envs: 64  # copies of the environment
  hidden: [128]  # widths of the actor's layers
  learning_rate: 0.001  # falls in a line as the budget is spent
  gamma: 0.0  # "gain" already looks ahead; raise this with any other reward
  noise: 0.45  # the spread of the scores tried at first
  options:  # passed to Stable-Baselines3 as they are
    n_steps: 32
    batch_size: 512
    n_epochs: 4
