title: pensdpy and its peers
description: Every SDPA file below the data folder. Answers within 1e-5 count as solved.
problems:
  - data: ["**/*.dat-s", "**/*.dat-s.gz"]
solvers:
  - {name: pensdpy, preset: auto}
  - csdp
  - sdpa
  - dsdp
  - scs
  - clarabel
time_limit: 100
memory_limit: 8 GB
threads: 2
report: {clock: process, accept: 1e-5}
