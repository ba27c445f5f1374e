# Stable-Baselines3's PPO, with one small network that scores each place. It fits any city.
target: erm_agents.learners.sb3.policy:AnyCity
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
  decide_on_release: true
