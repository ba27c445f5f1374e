"""Runs the jobs of a Hydra sweep on cores, Ray or Slurm, and accounts for every one."""
