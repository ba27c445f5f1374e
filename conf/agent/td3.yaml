# Stable-Baselines3's TD3. ppo.yaml explains the settings.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: td3
  wrapper: compact
  solver: scipy
  seat: null
  others: static
  envs: 32
  hidden: [128]
  learning_rate: null
  gamma: null  # at 0 it uses one critic, not two
  centre_rewards: null
  noise: 0.45  # the spread of the scores tried
  options:
    batch_size: 256
    buffer_size: null  # the replay: 100,000, or 20,000 behind decode_actions
    learning_starts: 0
