import subprocess
import sys

import pytest

from tests import servers

SCRIPT = """
import os, sys, numpy as np, rasterio
from pathlib import Path
from rasterio.windows import Window
from lakeshore.io.cube.layers import Layer
from lakeshore.io.cube.mosaic import write_geotiff

path, layer = Path(sys.argv[1], "map.tif"), Layer("a/b", 1, "m", "B", dtype=sys.argv[2])
values = np.random.default_rng(0).integers(1, 999, (300, 300)).astype(layer.dtype)
place = {"crs": "EPSG:32633", "transform": rasterio.Affine(1, 0, 5, 0, -1, 5), "height": 300, "width": 300}
for taken in range(0, 1 << 21, 1 << 14):
    path.with_name("other").write_bytes(bytes(taken))
    try:
        write_geotiff(layer, place, [(Window(0, 0, 300, 300), values)], path, False)
    except OSError:
        print("refused" if os.listdir(path.parent) == ["other"] else "littered")
    else:
        with rasterio.open(path) as image:
            whole = np.array_equal(image.read(1), values) and image.read(1, out_shape=(150, 150)).min() > 0
        print("whole" if whole else "partial")
        path.unlink()
"""


@pytest.mark.parametrize("dtype", ["float32", "uint16"], ids=["plain draft", "packed draft"])
def test_a_map_is_whole_or_absent_wherever_the_disk_fills(tmp_path, dtype):
    if not servers.can_unshare("-rm"):
        pytest.skip("a small disk needs the right to mount one")
    shell = 'mount -t tmpfs -o size=2m disk "$3" && "$1" -c "$2" "$3" "$4"'
    command = ["unshare", "-rm", "sh", "-c", shell, "sh", sys.executable, SCRIPT, tmp_path, dtype]
    assert set(subprocess.check_output(command, text=True).split()) == {"refused", "whole"}
