# A freed responder goes where it adds most expected coverage.
target: erm_agents.planners.dmexclp:Dmexclp
supports: [papers, service, kinds, jobs, share_by_cell]
env:
  regions: 1
  decide_on_release: true
settings:
  radius_s: null  # 1.5 mean drives from the best static placement
  busy: 0.3  # this and the radius are tuned for mean response; set radius_s to aim at a threshold
tuned:  # by benchmarks/planners/service_tuning.py
  san-francisco-service: {radius_s: 333, busy: 0.223}
  nashville-service: {radius_s: 237, busy: 0.315}
  # by benchmarks/planners/mixed_tuning.py
  san-francisco-v2: {radius_s: 195, busy: 0.48, overtime_price: 0.101}
  nashville-v2: {radius_s: 207, busy: 0.274, overtime_price: 0.337}
  virginia-beach-v2: {radius_s: 240, busy: 0.217, overtime_price: 0.316}
  london-v2: {radius_s: 191, busy: 0.0994, overtime_price: 0.0211}
  generated-v2: {radius_drives: 0.902, busy: 0.262, overtime_price: 0.14}
