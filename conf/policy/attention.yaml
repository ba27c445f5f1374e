# One set of learned weights for every city, from observations alone. It needs torch.
# With dispatch=agent it also chooses who is sent.
target: erm_agents.learners.attention.agent:Attention
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
  decide_on_release: true
  observation: graph
tuned:  # by `benchmarks.learners.attention tune`; choosing.py has the usual prices
  san-francisco-v2: {prices: {overtime: 0.04, scarce_km_s: 0.5}}
