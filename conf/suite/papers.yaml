# The papers' experiments, on short episodes, in about ten core-minutes: fleets by regions,
# ablations of each level, observation noise, spikes, failures, distance and decision time.
# `env.episode_days=11` gives the papers' length. Cases that need the same episode share it.

# Fleets by regions.
- &nashville
  name: nashville/26-responders/5-regions
  scenario: nashville
  chains: 10
  responders: 26
  regions: 5
  env: &short {episode_days: 3}
  policies: [static, greedy, p_median, mcts, hddpg, best_static, lookahead]
- {<<: *nashville, name: nashville/26-responders/6-regions, regions: 6}
- {<<: *nashville, name: nashville/26-responders/7-regions, regions: 7}
- {<<: *nashville, name: nashville/24-responders/5-regions, responders: 24}
- {<<: *nashville, name: nashville/24-responders/6-regions, responders: 24, regions: 6}
- {<<: *nashville, name: nashville/24-responders/7-regions, responders: 24, regions: 7}
- {<<: *nashville, name: nashville/28-responders/5-regions, responders: 28}
- {<<: *nashville, name: nashville/28-responders/6-regions, responders: 28, regions: 6}
- {<<: *nashville, name: nashville/28-responders/7-regions, responders: 28, regions: 7}

- &seattle
  <<: *nashville
  name: seattle/25-responders/5-regions
  scenario: seattle
  responders: 25
  env: {episode_days: 6}
- {<<: *seattle, name: seattle/25-responders/6-regions, regions: 6}
- {<<: *seattle, name: seattle/25-responders/7-regions, regions: 7}
- {<<: *seattle, name: seattle/23-responders/5-regions, responders: 23}
- {<<: *seattle, name: seattle/23-responders/6-regions, responders: 23, regions: 6}
- {<<: *seattle, name: seattle/23-responders/7-regions, responders: 23, regions: 7}
- {<<: *seattle, name: seattle/27-responders/5-regions, responders: 27}
- {<<: *seattle, name: seattle/27-responders/6-regions, responders: 27, regions: 6}
- {<<: *seattle, name: seattle/27-responders/7-regions, responders: 27, regions: 7}

# Which level earns the gain. "A+B" is the regions of A under the high level of B.
- <<: *nashville
  name: ablations
  policies: [best_static, hddpg, hddpg+mmc, hddpg+forest, hddpg+static, greedy, greedy+hddpg,
             mcts, mcts+forest, mcts+static, drlsn]

# Noise blurs what policies observe, and leaves the city as it is.
- &noise
  <<: *nashville
  name: noise/0.1
  env: {<<: *short, rate_noise: 0.1, travel_noise: 0.1}
  policies:
    - best_static
    - hddpg
    - {policy: hddpg, label: hddpg without noise, env: {rate_noise: 0, travel_noise: 0}}
- {<<: *noise, name: noise/0.2, env: {<<: *short, rate_noise: 0.2, travel_noise: 0.2}}
- {<<: *noise, name: noise/0.3, env: {<<: *short, rate_noise: 0.3, travel_noise: 0.3}}
- <<: *nashville
  name: noise/planners
  env: {<<: *short, rate_noise: 0.3, travel_noise: 0.3}
  policies:
    - lookahead
    - {policy: lookahead, label: lookahead without noise, env: {rate_noise: 0, travel_noise: 0}}
    - mcts
    - {policy: mcts, label: mcts without noise, env: {rate_noise: 0, travel_noise: 0}}

# Does a high level help when demand jumps, or responders fail?
- &stress
  <<: *nashville
  name: spikes
  env: {<<: *short, spikes: 2}
  policies: [static, mcts+static, mcts, hddpg, best_static, lookahead]
- {<<: *stress, name: failures/1, env: {<<: *short, failures: 1}}
- {<<: *stress, name: failures/2, env: {<<: *short, failures: 2}}
- {<<: *stress, name: failures/3, env: {<<: *short, failures: 3}}

# What the gains cost, in kilometres and in time to decide.
- <<: *nashville
  name: distance-and-time
  policies:
    - static
    - greedy
    - queue
    - mcts
    - mmcts
    - hddpg
    - best_static
    - dmexclp
    - compliance
    - erm
    - lookahead
    - {policy: lookahead, settings: {km_price_s: 0.1}}
    - {policy: lookahead, settings: {km_price_s: 0.3}}
    - {policy: lookahead, settings: {km_price_s: 1}}
    - {policy: lookahead, settings: {km_price_s: 3}}
