# @package _global_
# A Ray cluster: the one at RAY_ADDRESS, or else a new one on this machine.
# Needs `pip install ray hydra-ray-launcher`.
defaults:
  - override /hydra/launcher: ray

hydra:
  mode: MULTIRUN
  job:
    env_set:
      RAY_USAGE_STATS_ENABLED: "0"
  launcher:
    ray:
      init:
        address: null
        include_dashboard: false
      remote:
        num_cpus: 1
