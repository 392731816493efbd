"""The flags that say where a command does its work."""

from typing import Annotated

from typer import Option

WorkersFlag = Annotated[int | None, Option(metavar="N", help="Local worker processes. Default: one a core.")]
SchedulerFlag = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster.")
]
ClusterFlag = Annotated[
    str | None, Option(metavar="slurm|pbs", help="Start the workers as jobs. See also --set cluster.jobs=N.")
]
