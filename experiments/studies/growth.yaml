title: The stages as a block grows
description: Max-cut on tori and random graphs, and matrix completion, with one sparse block of 500 to 8,000 rows.
problems:
  - {generator: sparse_max_cut, name: torus, set: {graph: torus}, grid: {nodes: [500, 2000, 8000]}}
  - {generator: sparse_max_cut, name: random, set: {graph: random}, grid: {nodes: [500, 2000, 8000]}}
  - {generator: matrix_completion, name: completion, set: {rank: 2}, grid: {rows: [250, 1000, 4000]}}
solvers:
  - {name: low rank, set: {stages: low_rank}}
  - {name: path following, set: {stages: path_following}}
  - {name: alternating, set: {stages: alternating}}
tolerance: 1e-6
time_limit: 10
memory_limit: 2 GB
threads: 2
report: {shift: 1}
