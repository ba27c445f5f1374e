# Stable-Baselines3's PPO. The reward is "gain" unless env.reward says otherwise.
# Rewards are divided by the running spread of the return. A null setting follows the wrapper or the
# reward; the values for decode_actions and for other rewards are barely tuned. A checkpoint fits
# one city and number of regions, and behind decode_actions only one size of fleet.
target: erm_agents.learners.sb3.training:train
settings:
  algorithm: ppo
  wrapper: compact  # a score for each place; or decode_actions, one for each responder and place
  solver: scipy  # of the matching; or ortools
  seat: null  # the whole city; or high_level_0, region_0, ...
  others: static  # with a seat, the name of the policy that plays the other agents
  envs: 64  # copies of the environment, at most 1,024
  hidden: [128]  # widths of the actor's layers
  learning_rate: null  # 0.001, or 0.0003 behind decode_actions; falls as the budget is spent
  gamma: null  # the discount for a step: 0 on gain, or else 0.8
  centre_rewards: null  # subtract their mean, besides scaling them: false on gain, or else true
  noise: 0.45  # the spread of the scores tried at first
  options:  # passed to Stable-Baselines3 as they are; add one by +agent.settings.options.NAME=
    n_steps: 32
    batch_size: 512
    n_epochs: 4
