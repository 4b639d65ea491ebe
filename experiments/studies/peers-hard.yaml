title: Hard problems against CSDP and SDPA
description: Problems with very many variables, relaxations by moments and sums of squares, and large structures, to 1e-6.
problems:
  - data: ["**/*.dat-s", "**/*.dat-s.gz"]
    only: [
      1et.1024, SNL48, cancer_100, fap09, maxcut_unw20, theta123, thetaG51, tru11, tru15, vib11,
      biggs, chs_5000, cnhil10, copos_4, e_moment_stable, hybridLyap, minphase, neu1, neu2c, neu3g, rose15, spar060,
      swissroll, taha1a,
      buck5, shmup4, trto5, vibra4
    ]
solvers:
  - {name: pensdpy, preset: auto}
  - csdp
  - sdpa
tolerance: 1e-6
time_limit: 50
memory_limit: 4 GB
threads: 2
report: {clock: process, accept: 1e-5}
