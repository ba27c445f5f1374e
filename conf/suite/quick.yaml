# A first look, in about two core-minutes: the pretrained agents beside the main baselines.
- name: nashville
  scenario: nashville
  chains: 10
  env: {episode_days: 7}
  policies: [static, greedy, p_median, best_static, compliance, lookahead, hddpg, erm]
