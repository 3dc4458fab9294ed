"""The public functions: a thin front on the jobs."""
