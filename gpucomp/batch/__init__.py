"""Many files in one command or call. Start at `run`.

A job is one file. A task is the jobs that go to a worker together. A worker is a process.

request              what the user asks for
inputs, job_list     what to do: every job is listed and checked before any is run
tasks                jobs grouped into tasks, and tried again if their worker dies
placement            how many workers, with what cores, GPUs and memory
processes, cluster   the scheduler's runners: on this machine, or under Dask
worker               one task, by way of gpucomp/jobs/
disk, report         what was done: archives are flushed, and then reported
"""
