"""Any policy's play as a Minari dataset, for offline RL and imitation."""

from erm_agents.datasets.writing import record_dataset

__all__ = ["record_dataset"]
