"""Stable-Baselines3's PPO, SAC and TD3, behind a compact observation and action."""

from erm_agents.learners.sb3.compact import Compact, decode, features

__all__ = ["Compact", "decode", "features"]
