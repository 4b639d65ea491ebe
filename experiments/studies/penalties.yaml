title: Penalty functions
description: Each matrix penalty with the usual scalar penalty, and each scalar penalty with the usual matrix penalty.
problems:
  - {generator: planted, set: {variables: 30, sizes: [12, 8], rank: 3, inequalities: 30}, seeds: 3}
  - {generator: truss, grid: {loads: [1, 3]}}
  - {generator: lovasz_theta, set: {nodes: 30}}
solvers:
  - preset: pensdp
    name: matrix
    paired:
      name: &matrix [hyperbolic, log, exponential, quadratic]
      matrix_penalty: *matrix
  - preset: pensdp
    name: scalar
    paired:
      name: &scalar [quadratic_log, hyperbolic, log, exponential, quadratic]
      scalar_penalty: *scalar
time_limit: 20
report: {shift: 1}
