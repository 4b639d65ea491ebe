# Can path following take fewer Newton steps than the default does?
title: Tuning path following
problems:
  - {generator: lovasz_theta, set: {nodes: 30}, seeds: [0, 1]}
  - {generator: max_cut, set: {nodes: 40}, seeds: [0, 1]}
  - {generator: planted, set: {variables: 30, sizes: [12, 8], rank: 3, inequalities: 10}, seeds: [0, 1]}
unseen:
  - {generator: lovasz_theta, set: {nodes: 40}, seeds: [2, 3, 4]}
  - {generator: max_cut, set: {nodes: 60}, seeds: [2, 3, 4]}
  - {generator: planted, set: {variables: 40, sizes: [15, 10], rank: 4, inequalities: 10}, seeds: [2, 3, 4]}
  - {generator: truss, set: {columns: 5, rows: 3}}
baseline: auto
search:
  stages: [path_following]
  stages.direction: [hkm, nt]
  stages.centring.exponent: {low: 1.0, high: 6.0}
  stages.distance: {low: 0.01, high: 10.0, log: true}
  stages.step_rule:
    - {type: adaptive, least: {low: 0.7, high: 0.95}}
    - {type: fraction, share: {low: 0.8, high: 0.99}}
measure: newton_steps
trials: 30
time_limit: 10
