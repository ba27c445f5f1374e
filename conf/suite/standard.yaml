# The leaderboard: the four cities of the papers' rules as they ship, on the ten test chains.
- name: nashville
  scenario: nashville
  chains: 10
  policies: [random, static, greedy, p_median, queue, mcts, mmcts, best_static, dmexclp, compliance,
             lookahead, drlsn, ppo, sac, td3, hddpg, erm]

- name: seattle
  scenario: seattle
  chains: 10
  policies: [random, static, greedy, p_median, queue, mcts, mmcts, best_static, dmexclp, compliance,
             lookahead, hddpg, erm]

- name: nashville-ems
  scenario: nashville-ems
  chains: 10
  policies: &real_load [random, static, greedy, p_median, queue, mcts, mmcts, best_static, dmexclp,
                        compliance, lookahead, hddpg, erm]

- name: san-francisco
  scenario: san-francisco
  chains: 10
  policies: *real_load
