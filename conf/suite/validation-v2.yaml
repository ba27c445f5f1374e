# Like benchmark-v2, on the validation cities: for choosing settings and checkpoints.
- &first
  name: generated-v2-100
  scenario: generated-v2-100
  env: {episode_days: 7}
  chains: 5
  scored_as: validation-v2
  policies: [static, best_static, dmexclp, compliance, lookahead]
- {<<: *first, name: generated-v2-101, scenario: generated-v2-101, env: {episode_days: 3}}
- {<<: *first, name: generated-v2-102, scenario: generated-v2-102, env: {episode_days: 2}}
- {<<: *first, name: generated-v2-103, scenario: generated-v2-103, env: {episode_days: 4}}
- {<<: *first, name: generated-v2-104, scenario: generated-v2-104, env: {episode_days: 5}}
- {<<: *first, name: generated-v2-105, scenario: generated-v2-105, env: {episode_days: 7}}
- {<<: *first, name: generated-v2-106, scenario: generated-v2-106, env: {episode_days: 5}}
- {<<: *first, name: generated-v2-107, scenario: generated-v2-107, env: {episode_days: 3}}
- {<<: *first, name: generated-v2-108, scenario: generated-v2-108, env: {episode_days: 2}}
- {<<: *first, name: generated-v2-109, scenario: generated-v2-109, env: {episode_days: 2}}
- {<<: *first, name: generated-v2-110, scenario: generated-v2-110, env: {episode_days: 2}}
- {<<: *first, name: generated-v2-111, scenario: generated-v2-111, env: {episode_days: 5}}
