# The best placement that never changes: the exact p-median, improved by simulated swaps.
target: erm_agents.planners.best_static:BestStatic
supports: [papers, service, kinds, jobs, share_by_cell]
any_triggers: true
env:
  regions: 1
settings:
  calls: 64000  # simulated to score a swap; 0 keeps the p-median
tuned:  # it searches by simulation, so it takes the price that the others are tuned for
  san-francisco-v2: &priced {overtime_price: 0.1}
  nashville-v2: *priced
  virginia-beach-v2: *priced
  london-v2: *priced
  generated-v2: *priced
