# The recipe of Sivagnanam et al. (2024), sections 3 and 4.3. Its budget is steps=140.
# Any change of hddpg_plus can be added, as in +agent.settings.by_depot=true.
target: erm_agents.learners.hddpg.paper_training:train
settings:
  # The region actors: one of the shapes in the paper's Table 2.
  actor: trxl  # or gtrxl or lstm
  layers: 2
  heads: 4
  mlp_layers: 1
  mlp_width: 32
  dropout: 0.0
  # Given by the paper.
  discount: 0.5
  learning_rate: 0.001
  fleet_spread: 3  # the high level trains with up to so many responders more and fewer
  regions_until: 0.71  # of the budget: 100 episodes of 140
  high_level_from: 0.71
  alone: true  # false trains the regions side by side in the city
  # Left open by it.
  batch: 32
  target_rate: 0.001  # at which the target networks follow
  critic_decay: 0.0  # an L2 penalty on the region critics
  noise: 0.3  # Gaussian, on each of a region's likelihoods
  high_level_noise: 1.0  # Gaussian, on each region's quota of responders
  high_level_discount: 0.5
  base_region: 0  # by which the high level's ratios divide: 0 the busiest, -1 the quietest
  anneal: false  # true lowers each level's learning rate to zero in a line
  validation_chains: 4  # for the learning curve only
  # Switches of agent=hddpg. Changing any of these trains with that agent's loop, in rounds.
  width: null
  inputs: paper
  normaliser: softmax
  high_level: shares
  signal: response
  critic: mlp
  actor_step: gradient
  triggers: {high_level_on_call: false, regions_on_any_call: false, decide_on_release: false}
  horizon: 2.0
  high_level_horizon: 5.0
  entropy_s: 0.0
