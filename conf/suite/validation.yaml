# Like the benchmark, on the generated validation cities: for choosing settings and checkpoints.
- &first
  name: generated-100
  scenario: generated-100
  env: {episode_days: 6}
  chains: 5
  scored_as: validation
  policies: [static, best_static, dmexclp, compliance, lookahead]
- {<<: *first, name: generated-101, scenario: generated-101, env: {episode_days: 2}}
- {<<: *first, name: generated-102, scenario: generated-102, env: {episode_days: 2}}
- {<<: *first, name: generated-103, scenario: generated-103, env: {episode_days: 3}}
- {<<: *first, name: generated-104, scenario: generated-104, env: {episode_days: 4}}
- {<<: *first, name: generated-105, scenario: generated-105, env: {episode_days: 7}}
- {<<: *first, name: generated-106, scenario: generated-106, env: {episode_days: 4}}
- {<<: *first, name: generated-107, scenario: generated-107, env: {episode_days: 3}}
- {<<: *first, name: generated-108, scenario: generated-108, env: {episode_days: 2}}
- {<<: *first, name: generated-109, scenario: generated-109, env: {episode_days: 2}}
- {<<: *first, name: generated-110, scenario: generated-110, env: {episode_days: 2}}
- {<<: *first, name: generated-111, scenario: generated-111, env: {episode_days: 4}}
