# The hierarchical tree search of Pettet et al. (2022), with their budget and triggers.
target: erm_agents.planners.mcts_paper:PaperMcts
supports: [papers, service]
high_level: forest_paper
env:
  high_level_on_call: true
  regions_on_any_call: true
settings:
  samples: 50  # chains of calls, with one tree each
  iterations: 1000  # for each tree; at 1 it keeps its places, and beyond 30 it gained nothing
  exploration: 1.44  # UCT's constant, on costs in seconds
  discount: 0.99995  # for each second
  horizon_s: 5400  # the paper gives none; this is from its authors' published example
  threads: 2  # they share the trees, and do not change the result
  seed: 0
  # Departures from the paper, all off.
  scoring: sampled  # expected takes the expected response at each call, which has less noise
  nearest: null  # a place is offered to so many of its nearest members
  moves: null  # the most places that the free members, and the busy ones, may give up
  km_price_s: 0.0  # response seconds charged for each kilometre of relocation
