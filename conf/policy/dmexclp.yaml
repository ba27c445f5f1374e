target: erm_agents.planners.dmexclp:Dmexclp
env:
  regions: 1
  decide_on_release: true
