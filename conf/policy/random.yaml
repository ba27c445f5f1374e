# Places drawn at random at every decision.
target: erm_agents.planners.random:Random
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
settings:
  seed: 0
