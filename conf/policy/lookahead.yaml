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
tuned:  # by benchmarks/service_tuning.py
  service:
    quantiles: 4
    points_per_place: 2.5
    breadth: 12
    stretch: 3
    backup: 0.12
    km_price_s: 0.3
    scarce_price_s: 5
