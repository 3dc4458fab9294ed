"""The public functions, and the jobs behind them. `gpucomp` exports what is public."""
