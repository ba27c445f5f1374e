# Local search on the coming expected response. Tuned by benchmarks/planners/planner_tuning.py.
target: erm_agents.planners.lookahead:Lookahead
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
  decide_on_release: true
settings:
  quantiles: 8
  stretch: 1.1
  longest_gap_s: 1000
  backup: 0.08
  points_per_place: 6.5  # quiet cells are merged until about so many are left for each place
  breadth: 40  # the nearest places that a responder may go to
  km_price_s: 0.0  # response seconds that a kilometre must save, with a full balance or no budget
tuned:  # each city by benchmarks/planners/service_tuning.py; any other city gets the mean of the two
  service:
    quantiles: 4
    points_per_place: 2.5
    breadth: 12
    km_price_s: 0.3
    stretch: 3.95
    backup: 0.099
    backup_growth: 0.0115
    scarce_price_s: 2.4  # added to km_price_s at a quarter of the balance, and more as it empties
    foresight: 0.31  # it is scaled by the next six hours' demand over this hour's, to this power
  san-francisco-service: {stretch: 3.77, backup: 0.149, backup_growth: 0.0113, scarce_price_s: 2.29, foresight: 0.62}
  nashville-service: {stretch: 4.12, backup: 0.0493, backup_growth: 0.0117, scarce_price_s: 2.51, foresight: 0.0}
  # by benchmarks/planners/mixed_tuning.py
  san-francisco-v2: {stretch: 2.69, backup: 0.133, backup_growth: 0.0191, scarce_price_s: 1.45, foresight: 0.538, overtime_price: 0.0407}
  nashville-v2: {stretch: 7.07, backup: 0.159, backup_growth: 0.0139, scarce_price_s: 2.11, foresight: 0.495, overtime_price: 0.272}
  virginia-beach-v2: {stretch: 5.57, backup: 0.117, backup_growth: 0.0127, scarce_price_s: 1.74, foresight: 0.499, overtime_price: 0.332}
  london-v2: {stretch: 4.85, backup: 0.172, backup_growth: 0.0155, scarce_price_s: 0.679, foresight: 0.63, overtime_price: 0.0501}
  generated-v2: {stretch: 2.76, backup: 0.122, backup_growth: 0.00898, scarce_price_s: 1.91, foresight: 0.715, overtime_price: 0.305}
