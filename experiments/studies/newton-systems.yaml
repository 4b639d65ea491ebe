title: Ways to solve the Newton system
description: PENSDP's four modes (NWT_SYS_MODE) and its two hybrids (HYBRIDMODE).
problems:
  - {generator: lovasz_theta, set: {density: 0.5}, grid: {nodes: [30, 60, 90]}}
  - {generator: max_cut, set: {nodes: 100}}
  - {generator: lyapunov, set: {states: 20}}
  - {generator: planted, set: {variables: 100, sizes: [25], rank: 6}}
solvers:
  - {preset: pensdp, name: Cholesky}
  - preset: pensdp-cg
    name: CG
    paired:
      name: [assembled, finite differences, implicit]
      hessian: [assembled, finite_difference, implicit]
  - preset: pensdp-hybrid
    name: hybrid
    grid: {newton_solver.mode: [1, 2]}
tolerance: 1e-6
time_limit: 20
report: {shift: 1}
