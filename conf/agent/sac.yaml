# Stable-Baselines3's SAC. ppo.yaml explains the settings.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: sac
  wrapper: compact
  solver: scipy
  seat: null
  others: static
  envs: 32
  hidden: [128]
  learning_rate: null
  gamma: null  # at 0 it uses one critic, not two
  centre_rewards: null
  options:
    ent_coef: null  # the weight of the entropy: 0.02, or 0.001 behind decode_actions
    batch_size: 256
    buffer_size: null  # the replay: 100,000, or 20,000 behind decode_actions
    learning_starts: 0
