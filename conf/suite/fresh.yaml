# The learned agents' targets, in about half an hour of one core: a hundred held-out chains, and
# erm against lookahead away from the usual fleet and demand.
- name: nashville
  scenario: nashville
  first_chain: 60
  chains: 100
  policies: [greedy, p_median, mcts, best_static, compliance, lookahead, hddpg, erm]

- &stress
  name: stress/20-responders
  scenario: nashville
  chains: 10
  responders: 20
  env: &short {episode_days: 4}
  policies: [best_static, lookahead, erm]
- {<<: *stress, name: stress/23-responders, responders: 23}
- {<<: *stress, name: stress/29-responders, responders: 29}
- {<<: *stress, name: stress/32-responders, responders: 32}
- {<<: *stress, name: stress/3-failures, responders: 26, env: {<<: *short, failures: 3}}
- {<<: *stress, name: stress/spikes, responders: 26, env: {<<: *short, spikes: 2}}
