"""Numerical kernels: compiled loops, dense BLAS calls and the thread pools behind them."""
