"""The `gpucomp` command with faults and probes fitted, which spawned and Dask workers get too.

$RIG names a folder. Events are appended to its file `log`, and these words in a name have effects:

    poison   an input that kills every worker that reads it
    fatal    an output whose worker is killed once, just after writing it
    stall    an output whose worker stops part of the way through it, until the run is stopped
    stuck    an output whose worker hears that the run is stopped, but does not stop
"""

import contextlib
import json
import os
import signal
import sys
import time
from pathlib import Path

from gpucomp.batch import placement, processes, worker
from gpucomp.cli import main
from gpucomp.device import break_even, probe, select, self_test
from gpucomp.files import write_output
from gpucomp.jobs import cluster, compressing, restoring
from gpucomp.jobs.compressing import Compressor
from gpucomp.library.references import ReferenceReader

RIG = Path(os.environ["RIG"])
workers = []


def log(event, **details):
    with (RIG / "log").open("a") as file:
        file.write(json.dumps({"event": event, "pid": os.getpid(), **details}) + "\n")


def before(owner, name, hook):
    original = getattr(owner, name)

    def hooked(*arguments):
        hook(*arguments)
        return original(*arguments)

    setattr(owner, name, hooked)


def die_if(condition):
    if condition:
        log("death")
        os.kill(os.getpid(), signal.SIGKILL)


@contextlib.contextmanager
def rigged_output(target, **options):
    name = os.path.basename(target)
    with write_output(target, **options) as write:
        if "stuck" in name:
            log("stuck")
            while not workers[-1]._stop.is_set():
                time.sleep(0.01)
            log("heard")
            signal.pause()
        if "stall" in name:
            write(bytes(100_000))
            log("stall")
            try:
                while True:
                    workers[-1]._checkpoint("stalling", 0)
                    time.sleep(0.01)
            finally:
                log("unstall")
        yield write
    if "fatal" in name and not (RIG / name).exists():
        (RIG / name).touch()
        die_if(True)


def started(self, request, options, stop):
    workers.append(self)
    log("start", forked=os.getpid() != IMPORTED_BY, device=options.device)


def analysing(self, inputs):
    if wanted := sum(loaded.words is not None for loaded in inputs):
        log("analyse", inputs=wanted)


def fit_gpus(count):
    from tests.device.stand_in import Machine, cupy_on

    machine = Machine(gpus=count)
    sys.modules["cupy"] = cupy_on(machine)
    probe.driver_version = lambda: 13000
    probe.ensure_kernel_cache = lambda: None
    self_test._device_checks = list  # its launches would be counted
    select.LEAST_WORK = 1
    placement._HOST_BYTES = 0
    break_even.threshold = lambda *_: int(os.environ["RIG_GPU_WORTH"])
    run = worker.Worker.run

    def counted(self, task):
        reply = run(self, task)
        log(
            "gpu",
            contexts=sorted(machine.contexts),
            launches=machine.launches.total(),
            waits=machine.waits,
        )
        return reply

    worker.Worker.run = counted


IMPORTED_BY = os.getpid()
processes._PROGRAM = processes._PROGRAM.replace("try:", "import tests.batch.rigged\ntry:")
compressing.write_output = restoring.write_output = rigged_output
before(worker.Worker, "__init__", started)
before(ReferenceReader, "_parse", lambda _, source: log("parse"))
before(Compressor, "read", lambda _, source, *__: die_if("poison" in os.path.basename(source)))
before(Compressor, "analyse", analysing)
cluster.GRACE_SECONDS = processes.GRACE_SECONDS = float(
    os.environ.get("RIG_GRACE", processes.GRACE_SECONDS)
)
if "RIG_GPUS" in os.environ:
    fit_gpus(int(os.environ["RIG_GPUS"]))

if __name__ == "__main__":
    main()
