"""Hierarchical DDPG (Sivagnanam et al. 2024).

ddpg.py is the algorithm, as published and as `hddpg_plus`. training.py is `hddpg`, our variant that
learns from the model. policy.py plays them all, without torch. conf/agent explains the settings.
"""

from erm_env.moved import old_modules

__getattr__ = old_modules(__name__)
