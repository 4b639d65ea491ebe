preset: pensdp-cg
hessian: assembled
newton_solver:
  preconditioner: {type: block_jacobi, width: 40}
tolerance: 1e-6
