# The published hierarchical DDPG, with the changes that make it learn. A step is one episode: the
# shipped agents had 100 in Nashville and 300 in quiet Seattle. While the regions train, their
# fleets are drawn anew, so env.shifts and env.failures apply only to the high level's training.
target: erm_agents.learners.hddpg.ddpg:train
settings:
  # Departures from the paper. The opposite value, or 0, undoes each.
  alone: false  # regions train side by side, since neighbours answer some of their calls in play
  varied_fleets: true  # the chance that a depot is staffed differs between episodes
  by_depot: true  # the critic has an output for each depot, and a call trains that of its nearest
  monotone: true  # the critic is a floor, plus penalties that a ready responder can only reduce
  timed: true  # the critic is told when the call came
  neighbours: true  # the critic is told how near the other regions' responders are
  sinkhorn: true  # likelihoods add up to 1 for each depot too
  score_decay: 0.00002  # keeps scores small, since likelihoods of 0 and 1 have no gradient
  wide_until: 0.15  # for this share of their training, regions explore without their actors
  staffing: true  # in the high level's critic, each responder adds less to a region than the last
  lasting: true  # the high level earns the region critics' mean value until it next decides
  # A region's actor.
  actor: trxl
  layers: 2
  heads: 4
  mlp_layers: 1
  mlp_width: 32
  dropout: 0.0
  # Chosen on training chains 40 to 45. hddpg_paper.yaml explains those that it shares.
  discount: 0.0  # an action answers for the next call only; the paper has 0.5
  high_level_discount: 0.0
  target_rate: 0.01
  learning_rate: 0.004
  critic_rate: 0.05  # the region critics' learning rate
  critic_decay: 0.0
  anneal: true
  batch: 256
  actor_batch: 64  # the states of a batch from which the actor learns
  update_every: 8  # a region's transitions for each update
  noise: 1.0
  high_level_noise: 1.0
  base_region: 0
  fleet_spread: 3
  regions_until: 0.62
  high_level_from: 0.62
  validation_chains: 1
