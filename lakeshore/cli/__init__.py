"""The command line: arguments in, messages out."""

import gc
import sys
from collections.abc import Sequence

from lakeshore.cli.commands import app
from lakeshore.errors import LakeshoreError

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a file's name may be in any encoding
    gc.set_threshold(50_000)  # loading the libraries would set off hundreds of collections
    try:
        app(arguments, prog_name="lakeshore")
    except LakeshoreError as error:
        message = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
        message = f"{cause.rstrip('.')}. Finished work is kept: put this right and repeat the command."
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
