# Places drawn at random at every decision.
target: erm_agents.planners.random:Random
settings:
  seed: 0
