# @package _global_
# The Ray cluster at RAY_ADDRESS, or else a new one that stays on this machine's loopback.
# Needs `pip install ray`.
defaults:
  - override /hydra/launcher: null

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.erm_launchers.RayLauncher
    ray:
      init:  # for ray.init
        address: ${oc.env:RAY_ADDRESS,local}
        include_dashboard: false
        object_store_memory: null
      remote:  # for each job
        num_cpus: 1
