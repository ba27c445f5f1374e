target: erm_agents.planners.compliance:Compliance
env:
  regions: 1
  decide_on_release: true
