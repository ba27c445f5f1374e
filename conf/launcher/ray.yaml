# @package _global_
# The Ray cluster at RAY_ADDRESS, or else a new one that listens on this machine's loopback only.
# Needs `pip install ray hydra-ray-launcher`.
defaults:
  - override /hydra/launcher: ray

hydra:
  mode: MULTIRUN
  callbacks:
    private_ray:
      _target_: erm_agents.evaluation.sweeps.PrivateRay
  launcher:
    ray:
      init:
        address: ${oc.env:RAY_ADDRESS,local}
        include_dashboard: false
        object_store_memory: null  # the launcher's own default is refused by a running cluster
      remote:
        num_cpus: 1
