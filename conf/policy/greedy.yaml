# Each region fills its places with the highest nearby rates.
target: erm_agents.planners.greedy:Greedy
high_level: forest
