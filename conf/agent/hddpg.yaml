# Hierarchical DDPG with this project's training signal. Training needs the simulator.
# Even with every switch at the paper's value it updates in rounds, clips gradients and keeps the
# best validated weights, so it is not the published recipe. regions=1 trains a centralised agent.
target: erm_agents.learners.hddpg.training:train
settings:
  actor: trxl  # or gtrxl or lstm; it runs over a region's members, and remembers no decision
  layers: 2
  width: 48  # null is twice the region's places, as published
  heads: 2
  mlp_layers: 1  # of the MLP inside each layer
  mlp_width: 96
  dropout: 0.0
  inputs: extended  # adds places held, time still busy and the neighbours' cover; or paper
  normaliser: sinkhorn  # a soft matching; or softmax, as published
  high_level: transfers  # moves one responder between two regions; or shares, as published
  signal: simulated  # 8 plans' expected response in each state; or expected; the paper: response
  critic: coverage  # the soonest arrival at clusters of demand; or mlp, as published
  actor_step: mirror  # mirror descent with an entropy bonus; or gradient, as published
  alone: false  # true trains each region by itself, as published
  triggers: {high_level_on_call: true, regions_on_any_call: false, decide_on_release: true}
  horizon: 2.0  # how far ahead plans are judged, in mean gaps between calls
  high_level_horizon: 5.0
  discount: 0.5  # unused with signal: simulated and high_level: transfers
  learning_rate: 0.003
  anneal: true  # lower the learning rate and the bonus as the budget is spent
  entropy_s: 2.0  # the entropy bonus, in seconds of response
  batch: 32
  fleet_spread: 3  # train with up to so many responders more and fewer
  regions_until: 1.0  # this and the next say when each level learns, as shares of the budget
  high_level_from: 0.1
  validation_chains: 4  # training chains on which the best weights are chosen; 0 keeps the last
