target: erm_agents.planners.queue:QueueRebalancer
env:
  regions: 1
  decide_on_release: true
