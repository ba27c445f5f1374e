# Plays dispatcher_0, and keeps the last free responders for the most urgent calls. Combine it as
# lookahead+reserve, in an environment with dispatch=agent.
target: erm_agents.planners.reserve:Reserve
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
settings:
  reserve: 1
