# @package _global_
# A Slurm job array. `hydra.launcher.partition=NAME` and the like reach sbatch.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.erm_launchers.SlurmLauncher
    cpus_per_task: 1
    mem_gb: 4
    timeout_min: 120
