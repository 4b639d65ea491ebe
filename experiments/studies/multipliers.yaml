title: Multiplier restrictions MU and MU2
description: How far the scalar multipliers (MU) and the matrix multipliers (MU2) may move in one outer iteration.
problems:
  - {generator: planted, set: {variables: 30, sizes: [12, 8], rank: 3, inequalities: 30}, seeds: 3}
  - {generator: truss, set: {columns: 6, rows: 4}, paired: {loads: [1, 2, 3]}}
solvers:
  - preset: pensdp
    paired:
      name: [MU=0.1, MU=0.3, MU=0.7, MU=0.9]
      scalar_restriction.mu: [0.1, 0.3, 0.7, 0.9]
  - preset: pensdp
    paired:
      name: [MU2=0.01, MU2=0.1, MU2=0.5, MU2=0.7]
      matrix_restriction.mu: [0.01, 0.1, 0.5, 0.7]
time_limit: 20
report: {shift: 1}
