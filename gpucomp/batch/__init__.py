"""Many files in one command. This serves the command line, and is no part of the public API.

inputs, manifest     what to do: every job is listed and checked before any is run
backlog              jobs grouped into tasks, and tried again if their worker is lost
local, cluster       who does it: processes on this machine, or Dask's workers
worker               one task, by way of `compressing` or `restoring`
disk, report         what was done: archives are flushed, and then reported
"""
