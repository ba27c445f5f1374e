# A table of places for each number of free responders, with matching.
target: erm_agents.planners.compliance:Compliance
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
  decide_on_release: true
settings:
  nested: false
  by_period: true
  caution: 0.5
  power: 2.0
  km_price_s: 0.0  # response seconds that a kilometre must save; use it with power: 1
tuned:  # each city by benchmarks/planners/service_tuning.py; any other city gets the mean of the two
  service:
    km_price_s: 0.3
    caution: 0.6
    power: 1.66
    reluctance: 3.15
    scarce_price_s: 5.08
    foresight: 0.59  # lookahead.yaml explains this and scarce_price_s
  san-francisco-service: {caution: 0.57, power: 1.75, reluctance: 1.52, scarce_price_s: 5.28, foresight: 0.146}
  nashville-service: {caution: 0.634, power: 1.57, reluctance: 4.77, scarce_price_s: 4.88, foresight: 1.04}
  # by benchmarks/planners/mixed_tuning.py
  san-francisco-v2: {caution: 0.435, power: 1.97, reluctance: 2.64, scarce_price_s: 1.86, foresight: 0.464, overtime_price: 0.359}
  nashville-v2: {caution: 0.795, power: 1.54, reluctance: 2.56, scarce_price_s: 3.17, foresight: 0.186, overtime_price: 0.428}
  virginia-beach-v2: {caution: 0.537, power: 1.98, reluctance: 2.51, scarce_price_s: 7.94, foresight: 0.615, overtime_price: 0.381}
  london-v2: {caution: 0.489, power: 1.57, reluctance: 5.09, scarce_price_s: 0.972, foresight: 0.594, overtime_price: 0.0519}
  generated-v2: {caution: 0.498, power: 1.57, reluctance: 2.44, scarce_price_s: 1.12, foresight: 0.456, overtime_price: 0.224}
