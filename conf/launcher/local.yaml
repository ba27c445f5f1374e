# @package _global_
# One job for each core of this machine, through joblib. `hydra.launcher.n_jobs=N` uses fewer.
# If a job's process dies, joblib stops all unfinished jobs, and each is named.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.erm_launchers.LocalLauncher
    n_jobs: -1
