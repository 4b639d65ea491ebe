title: Preconditioners for conjugate gradients
description: The published method with CG on an assembled Hessian, so that every preconditioner can be used.
problems:
  - {generator: lovasz_theta, name: Lovász theta, set: {nodes: 50, density: 0.25}}
  - {generator: max_cut, name: max cut, set: {nodes: 80}}
  - {generator: lyapunov, name: Lyapunov, set: {states: 14, systems: 3}}
  - {generator: truss, name: truss, set: {columns: 6, rows: 4}}
  - {generator: planted, name: planted dense, set: {variables: 100, sizes: [25], rank: 6}}
  - generator: planted
    name: planted sparse
    set: {variables: 120, sizes: [8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8], rank: 3, variables_per_block: 20}
solvers:
  - preset: pensdp-cg
    set: {hessian: assembled}
    paired:
      name: [none, diagonal, L-BFGS, L-BFGS on the diagonal, Gauss-Seidel, AINV, AMG, earlier Cholesky]
      newton_solver.preconditioner:
        [none, diagonal, {type: lbfgs, diagonal: false}, {type: lbfgs, diagonal: true}, sgs, ainv, amg, cholesky]
tolerance: 1e-6
time_limit: 20
report: {shift: 1}
