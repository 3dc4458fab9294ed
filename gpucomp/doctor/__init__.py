"""What `gpucomp doctor` finds out about a machine."""
