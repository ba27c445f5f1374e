# Stable-Baselines3's PPO, with one network that scores each place alone. It trains in one city,
# and then plays any. ppo.yaml explains the other settings.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: ppo
  by_place: true
  seat: null
  others: static
  envs: 64
  hidden: [32, 32]
  learning_rate: null
  gamma: null
  centre_rewards: null
  noise: 0.45
  options:
    n_steps: 32
    batch_size: 512
    n_epochs: 4
