# The default: whatever is fastest and most accurate for the problem.
preset: pensdp
start: auto
hessian: auto
newton_solver: auto
stopping: dimacs
restarts: [auto, auto]
