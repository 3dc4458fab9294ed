"""Many files in one command or call. Only the functions in `many` are public.

A job is one file. A task is the jobs that go to a worker together. A worker is a process.

inputs, manifest     what to do: every job is listed and checked before any is run
jobs                 jobs grouped into tasks, and tried again if their worker is lost
placement            how many workers, with what cores, GPUs and memory
interpreter          a worker for the Python API, which neither forks nor runs the caller's script
local, cluster       where they run: on this machine, or under Dask
worker               one task, by way of the API
disk, report         what was done: archives are flushed, and then reported
"""
