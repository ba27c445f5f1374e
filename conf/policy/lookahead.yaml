# Local search on the coming expected response. Tuned by benchmarks/lookahead_tuning.py.
target: erm_agents.planners.lookahead:Lookahead
env:
  regions: 1
settings: {}
