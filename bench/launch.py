"""Run a command and write its wall time, CPU time and peak memory to a file descriptor.

A child's peak memory starts from its parent's, so commands are started from this small process.
"""

import os
import sys
import time

if __name__ == "__main__":
    report, command = int(sys.argv[1]), sys.argv[2:]
    os.set_inheritable(report, False)
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - start
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    os.write(report, f"{seconds} {usage.ru_utime + usage.ru_stime} {peak_bytes}".encode())
    sys.exit(os.waitstatus_to_exitcode(status))
