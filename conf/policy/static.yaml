# Never moves anyone from the papers' first placement.
target: erm_agents.policy:LevelPolicy
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
