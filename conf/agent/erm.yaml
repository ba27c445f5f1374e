# A learned value under a short search, trained by evolution strategies. It needs no GPU.
target: erm_agents.learners.erm.training:train
settings:
  spread: 1.0  # of the noise added to each weight in a trial
  step: 0.06  # the first step, in units of that noise; it falls to zero in a line
  trial_calls: 330  # calls in one trial
  fleet_spread: 0.25  # trials vary the fleet by up to this share
  trouble_share: 0.15  # share of trials with failures and spikes
  curve_points: 4  # times that training chains 0-3 are scored, beside once at the end
  threads: 2  # 1 or 2: a trial's two sides run at once
