# Plays dispatcher_0: the nearest unit that suffices, but the last that can take an urgent job is
# kept for one. Combine it as lookahead+keep_advanced, with dispatch=agent.
target: erm_agents.planners.reserve:KeepAdvanced
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
settings:
  reserve: 1
