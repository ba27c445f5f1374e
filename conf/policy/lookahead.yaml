# Local search on the coming expected response. Tuned by benchmarks/planner_tuning.py.
target: erm_agents.planners.lookahead:Lookahead
env:
  regions: 1
  decide_on_release: true
settings:
  quantiles: 8
  stretch: 1.1
  longest_gap_s: 1000
  backup: 0.08
  points_per_place: 6.5
  breadth: 40
  km_price_s: 0.0
