# A first look: the planners in San Francisco, with its ambulances and fire engines. No torch.
- name: san-francisco-v2
  scenario: san-francisco-v2
  chains: 10
  env: {episode_days: 2}
  policies: [static, best_static, compliance, lookahead]
