# The benchmark with mixed fleets and true drives: the real -v2 cities and the second generator's
# test cities. Episodes are as long as in benchmark.yaml. After any change, run
# benchmarks/references.py.
- &first
  name: san-francisco-v2
  scenario: san-francisco-v2
  env: {episode_days: 3}
  chains: 5
  scored_as: benchmark-v2
  policies: [static, best_static, dmexclp, compliance, lookahead]
- {<<: *first, name: nashville-v2, scenario: nashville-v2, env: {episode_days: 4}}
- {<<: *first, name: virginia-beach-v2, scenario: virginia-beach-v2, env: {episode_days: 7}}
- {<<: *first, name: london-v2, scenario: london-v2, env: {episode_days: 4}}
- {<<: *first, name: generated-v2-0, scenario: generated-v2-0, env: {episode_days: 4}}
- {<<: *first, name: generated-v2-1, scenario: generated-v2-1, env: {episode_days: 5}}
- {<<: *first, name: generated-v2-2, scenario: generated-v2-2, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-3, scenario: generated-v2-3, env: {episode_days: 3}}
- {<<: *first, name: generated-v2-4, scenario: generated-v2-4, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-5, scenario: generated-v2-5, env: {episode_days: 3}}
- {<<: *first, name: generated-v2-6, scenario: generated-v2-6, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-7, scenario: generated-v2-7, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-8, scenario: generated-v2-8, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-9, scenario: generated-v2-9, env: {episode_days: 6}}
- {<<: *first, name: generated-v2-10, scenario: generated-v2-10, env: {episode_days: 3}}
- {<<: *first, name: generated-v2-11, scenario: generated-v2-11, env: {episode_days: 1}}
