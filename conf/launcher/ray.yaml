# @package _global_
# The Ray cluster at RAY_ADDRESS, or else a new one that stays on this machine's loopback.
# It needs the `ray` extra. Any option of `ray.init` or `ray.remote` can be added, as in
# `+hydra.launcher.ray.remote.max_retries=5`. If a worker or node dies, Ray runs its job again, up
# to three times, and the job resumes.
#
# By default Ray 2.61 contacts other hosts. In a cluster that this launcher starts, these stop it.
# Apply them yourself to any other, all but the first if it spans machines.
#
# - `RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0`, which Linux heeds too, stops it from listening on the
#   network, and from finding its address by the route to a public DNS server.
# - `RAY_USAGE_STATS_ENABLED=0` stops usage reports. An empty `RAY_USAGE_STATS_REPORT_URL` stops
#   `ray start` from reporting that they are off.
# - `provider: {type: local}` in `~/ray_bootstrap_config.yaml` stops it from asking cloud metadata
#   addresses where it runs. The launcher gives Ray's daemons a temporary home with that file.
# - The resource `{"TPU": 0}` stops it from asking Google's metadata service about TPUs.
# - `include_dashboard=False` stops the dashboard.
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
