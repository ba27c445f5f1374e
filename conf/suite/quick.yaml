# A first look: the planners in a busy service, by priority; then, under the papers' rules, the
# pretrained erm agent beside the main baselines. None of these needs torch.
- name: san-francisco-service
  scenario: san-francisco-service
  chains: 10
  env: {episode_days: 2}
  policies: [static, best_static, compliance, lookahead]

- name: nashville
  scenario: nashville
  chains: 10
  env: {episode_days: 7}
  policies: [static, greedy, p_median, best_static, compliance, lookahead, erm]
