# The benchmark: the real -v1 cities and the generated test cities. An episode is the whole days,
# from 1 to 7, that come nearest to 1,000 calls. After any change, run benchmarks/references.py.
- &first
  name: san-francisco-service
  scenario: san-francisco-service
  env: {episode_days: 3}
  chains: 5
  scored_as: benchmark
  policies: [static, best_static, dmexclp, compliance, lookahead]
- {<<: *first, name: nashville-service, scenario: nashville-service, env: {episode_days: 4}}
- {<<: *first, name: virginia-beach, scenario: virginia-beach, env: {episode_days: 7}}
- {<<: *first, name: auckland, scenario: auckland, env: {episode_days: 4}}
- {<<: *first, name: edmonton, scenario: edmonton, env: {episode_days: 5}}
- {<<: *first, name: manhattan, scenario: manhattan, env: {episode_days: 2}}
- {<<: *first, name: generated-0, scenario: generated-0, env: {episode_days: 4}}
- {<<: *first, name: generated-1, scenario: generated-1, env: {episode_days: 4}}
- {<<: *first, name: generated-2, scenario: generated-2, env: {episode_days: 6}}
- {<<: *first, name: generated-3, scenario: generated-3, env: {episode_days: 2}}
- {<<: *first, name: generated-4, scenario: generated-4, env: {episode_days: 7}}
- {<<: *first, name: generated-5, scenario: generated-5, env: {episode_days: 2}}
- {<<: *first, name: generated-6, scenario: generated-6, env: {episode_days: 7}}
- {<<: *first, name: generated-7, scenario: generated-7, env: {episode_days: 7}}
- {<<: *first, name: generated-8, scenario: generated-8, env: {episode_days: 7}}
- {<<: *first, name: generated-9, scenario: generated-9, env: {episode_days: 5}}
- {<<: *first, name: generated-10, scenario: generated-10, env: {episode_days: 3}}
- {<<: *first, name: generated-11, scenario: generated-11, env: {episode_days: 1}}
