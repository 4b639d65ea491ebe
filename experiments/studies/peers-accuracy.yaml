title: Accuracy against CSDP
description: How many problems each solver brings within 1e-7, and within 1e-5.
problems:
  - data: ["**/*.dat-s", "**/*.dat-s.gz"]
    only: [
      arch0, arch2, arch8, buck1, buck3, control1, control2, control3, control5, control6, gpp100, gpp124-1,
      gpp124-2, gpp124-4, gpp250-1, gpp250-3, gpp250-4, gpp500-1, gpp500-2, gpp500-4, hinf1, hinf10, hinf12, hinf13,
      hinf15, hinf2, hinf4, hinf5, hinf7, hinf8, hinf9, infd1, infp1, mater-2, maxG11, mcp100, mcp124-1, mcp124-3,
      mcp124-4, mcp250-1, mcp250-2, mcp250-4, mcp500-1, mcp500-2, mcp500-3, qap10, qap5, qap7, qap8, shmup1, ss30,
      theta1, theta2, theta3, theta4, trto2, trto3, tru3, truss1, truss2, truss4, truss5, truss7, truss8, vib3,
      vibra2, vibra3
    ]
solvers:
  - {name: pensdpy, preset: auto}
  - csdp
time_limit: 100
threads: 2
report: {clock: process}
