import os
import subprocess
import sys
import uuid
from contextlib import suppress

import psutil
import pytest

from tests import servers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
COMMAND = [
    sys.executable,
    "-P",
    "-c",
    "from lakeshore.cli import main; main()",
    "run",
]  # as the installed script


def marked(mark):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            found += [process] if process.environ().get("MARK") == mark else []
    return found


@pytest.mark.slow
def test_workers_are_forked_load_nothing_from_the_working_folder_and_end_with_the_command(shore, tmp_path):
    (tmp_path / "numpy.py").write_text("open('loaded', 'w')")
    command, mark = [*COMMAND, shore, "--workers", "2", "--reader", "laspy"], uuid.uuid4().hex
    with servers.started(*command, cwd=tmp_path, env=os.environ | {"MARK": mark}) as process:
        servers.wait_for(lambda: [child for server in process.children() for child in server.children()])
        assert marked(mark)
        assert process.wait() == 0
        servers.wait_for(lambda: not marked(mark))
    assert not (tmp_path / "loaded").exists()


@pytest.mark.slow
def test_workers_are_spawned_where_the_server_cannot_start(shore, tmp_path):
    (deep := tmp_path / ("x" * 120)).mkdir()  # too long for the name of a socket
    command = [*COMMAND, shore / "strip_1.laz", "--workers", "1", "--reader", "laspy"]
    subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(deep)}, check=True, capture_output=True
    )
    assert (tmp_path / "out/maps/wetland.tif").exists()
