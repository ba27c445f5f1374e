# A table of places for each number of free responders, with matching.
target: erm_agents.planners.compliance:Compliance
env:
  regions: 1
  decide_on_release: true
settings:
  nested: false
  by_period: true
  caution: 0.5
  power: 2.0
  km_price_s: 0.0  # response seconds that a kilometre must save
tuned:  # by benchmarks/service_tuning.py
  service:
    reluctance: 3
    km_price_s: 0.3
    scarce_price_s: 5
