title: Large theta problems against SCS
description: Problems with many more variables than matrix rows, to 1e-6.
problems:
  - data: ["**/*.dat-s", "**/*.dat-s.gz"]
    only: [
      hamming-8-3-4, theta102, theta62, theta8
    ]
solvers:
  - {name: pensdpy, preset: auto}
  - scs
tolerance: 1e-6
time_limit: 100
threads: 2
report: {clock: process}
