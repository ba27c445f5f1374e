# The best single moves in each region, over sampled futures. The tree search of the papers is mcts_paper.
target: erm_agents.planners.mcts:Mcts
supports: [papers, service]
high_level: forest
env:
  decide_on_release: true
settings:
  samples: 16  # futures, with one tree each; all actions meet the same ones
  iterations: 1  # for each tree, but at least one for each action; so at 1 it is one level deep
  exploration: 1.44  # UCT's constant, times the range of the costs seen
  discount: 0.99995  # for each second
  horizon_s: 1200  # shortened if it would hold over 200 calls
  scoring: expected  # the expected response at six moments; sampled adds up the sampled calls'
  nearest: 3
  moves: 3
  km_price_s: 0.0  # response seconds charged for each kilometre of relocation
  threads: 1  # they share the trees, and do not change the result
  seed: 0
