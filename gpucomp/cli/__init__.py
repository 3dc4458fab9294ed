"""The `gpucomp` command: parse, call, print."""

import gc
import os
import signal
import sys

from gpucomp.errors import GpucompError, printable


def main() -> None:
    # gpucomp does no linear algebra, and starting BLAS's threads would only delay importing numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Start-up makes many objects and no garbage; collecting less often saves about 5% of it.
    gc.set_threshold(100_000)
    try:
        from gpucomp.cli.app import app_for
        from gpucomp.cli.console import say, set_quiet
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)

    # Unwinding on SIGTERM, as on Ctrl-C, removes any unfinished output.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    is_filter = False
    try:
        chosen = app_for(sys.argv[1:])
        is_filter = chosen.registered_callback is None
        chosen(prog_name="gpucomp")
    except SystemExit as ending:
        # typer ends quietly on a closed pipe, but with the code that here means damaged data.
        if isinstance(ending.__context__, BrokenPipeError):
            if is_filter:  # tar forgives a filter the signal, but not an exit code
                signal.signal(signal.SIGPIPE, signal.SIG_DFL)
                signal.raise_signal(signal.SIGPIPE)
            sys.exit(128 + signal.SIGPIPE)
        raise
    except GpucompError as error:
        say(f"error: {error}")
        sys.exit(error.exit_code)
    except MemoryError:
        say("error: out of memory")
        sys.exit(1)
    except OSError as error:
        say(f"error: {printable(str(error))}")
        sys.exit(1)
    finally:
        set_quiet(False)
        gc.freeze()  # the process is ending, so its last collections would be for nothing
