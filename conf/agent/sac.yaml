# Stable-Baselines3's SAC. ppo.yaml explains the settings.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: sac
  seat: null
  others: static
  envs: 32
  hidden: [128]
  learning_rate: 0.001
  gamma: 0.0
  options:
    ent_coef: 0.02
    batch_size: 256
    buffer_size: 100000
    learning_starts: 0
