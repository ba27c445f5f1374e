target: erm_agents.learners.hddpg.training:train
settings: {}
