"""Hierarchical DDPG (Sivagnanam et al. 2024). docs/hddpg.md describes both recipes."""
