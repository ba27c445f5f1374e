# The planners under the service rules: both service cities as they ship, on the ten test chains.
- name: san-francisco-service
  scenario: san-francisco-service
  chains: 10
  policies: &planners [static, best_static, dmexclp, compliance, lookahead]

- name: nashville-service
  scenario: nashville-service
  chains: 10
  policies: *planners
