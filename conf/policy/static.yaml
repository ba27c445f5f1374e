# Never moves anyone from the papers' first placement.
target: erm_agents.policy:LevelPolicy
any_triggers: true
