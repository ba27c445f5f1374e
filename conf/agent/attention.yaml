# One agent for every city, from observations alone. It learns a value, and plays greedily by it.
target: erm_agents.learners.attention.agent:train
settings:
  # A step plays each of these, and then learns from them all; [] is the scenario. "generated" and
  # "generated-v2" stand for a new training city each time.
  cities: []
  measured: []  # the cities of the learning curve; [] is the scenario
  measure_every: 3  # steps
  copies: 16  # of a city, played at once; like batch, fewer if over 40 units move
  hours: 24  # that each copy plays
  exploring: 0.2  # the share of free orders that are given with noise
  cells: 48  # at which costs are recorded and the value is learned; each step draws them anew
  horizon_s: 7200  # a cost so far ahead is discounted to 1/e
  trace_s: 1800  # likewise for lambda: how long a target follows real costs
  updates: 75  # in a step, for each city
  batch: 48  # states in an update
  learning_rate: 0.001  # at first; it falls to a twentieth
