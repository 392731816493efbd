"""The command line. `main` turns errors and signals into an exit status, and `commands` has the commands."""

import gc
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from lakeshore.engine.cluster.startup import fork_server
from lakeshore.errors import InputWarning, LakeshoreError, explain

BAD_INPUT, TERMINATED = 2, 143
_DEFAULT_PRODUCT = "lakeshore.products.wetland.product"  # which the workers load ahead of their first task
_WITH_WORKERS = (["run"], ["plan"], ["calibrate"], ["demo"])


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a file's name may be in any encoding
    gc.set_threshold(50_000)  # loading the libraries would set off hundreds of collections
    terminated = False

    def terminate(*_: object) -> None:
        nonlocal terminated
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clearing up short
        terminated = True
        raise KeyboardInterrupt

    earlier = signal.signal(signal.SIGTERM, terminate)
    try:
        with (
            _plain_warnings(),
            fork_server(_DEFAULT_PRODUCT) if arguments is None and _runs_here() else nullcontext(),
        ):
            from lakeshore.cli.commands import app  # the server is already at work

            app(arguments, prog_name="lakeshore")
    except (LakeshoreError, OSError) as error:
        print(f"Error: {explain(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        signal.signal(signal.SIGTERM, earlier)
        if arguments is None:
            gc.freeze()  # the process is ending, and its last collections would take half a second
        if terminated:
            sys.exit(TERMINATED)


def _runs_here() -> bool:
    """Whether the command line is likely to start local workers."""
    options = {word.partition("=")[0] for word in sys.argv[2:]}
    return sys.argv[1:2] in _WITH_WORKERS and not options & {"--scheduler", "--cluster", "--help", "-h"}


@contextmanager
def _plain_warnings() -> Iterator[None]:
    said, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        if category is not InputWarning:
            usual(message, category, *place, **options)
        elif str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield
