# @package _global_
# One job a core of this machine. `hydra.launcher.n_jobs=N` uses fewer.
defaults:
  - override /hydra/launcher: joblib

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.erm_launchers.LocalLauncher
    n_jobs: -1
