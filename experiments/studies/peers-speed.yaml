title: Speed against CSDP, SDPA and DSDP
description: Medium problems, with each peer at its own default accuracy. Answers within 1e-5 count as solved.
problems:
  - data: ["**/*.dat-s", "**/*.dat-s.gz"]
    only: [
      arch8, control6, control8, gpp500-1, keller4, mater-3, mater-4, maxG11, maxG32, maxG51, mcp500-2, qpG11,
      shmup2, ss30, theta4, theta6, thetaG11, tru9, truss8
    ]
solvers:
  - {name: pensdpy, preset: auto}
  - csdp
  - sdpa
  - {peer: dsdp, set: {gaptol: 1e-6}}
time_limit: 100
threads: 2
report: {clock: process, accept: 1e-5}
