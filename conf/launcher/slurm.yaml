# @package _global_
# A Slurm job array, through submitit. `hydra.launcher.partition=NAME`, and the other settings of
# Hydra's submitit launcher, reach sbatch.
#
# A job that is cancelled or killed is named, with its Slurm id, once it has been over for 15 s. The
# command asks `squeue` at least every 30 s, so it needs no accounting. A preempted job that gets
# submitit's warning signal, USR2, is requeued and resumes. Near its time limit, a job is requeued
# up to `hydra.launcher.max_num_timeout` times, 0 by default, and is then named.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    _target_: hydra_plugins.erm_launchers.SlurmLauncher
    cpus_per_task: 1
    mem_gb: 4
    timeout_min: 120
