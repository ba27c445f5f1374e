# Plays dispatcher_0: the nearest unit of any kind that the job lists, whatever their order.
# It keeps none back. Combine it as lookahead+nearest_sufficient, with dispatch=agent.
target: erm_agents.planners.reserve:KeepAdvanced
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
settings:
  reserve: 0
