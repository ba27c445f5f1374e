# Stable-Baselines3's TD3 on the whole city, scoring the places for a matching.
target: erm_agents.learners.sb3.policy:trained
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
settings:
  algorithm: td3
