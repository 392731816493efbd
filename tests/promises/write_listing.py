"""Write the listing of a release: `python -m tests.promises.write_listing COMMIT`, at the repository's top.

It installs that commit from the history, runs it, and fills `listings/VERSION`. The tests hold later code to
every listing there. Never edit one by hand. If `outputs.py` or `interface.py` comes to describe more, write
each listing again from its own commit.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import yaml

from tests.promises.releases import LISTINGS, install_release, run_release


def write_listing(commit):
    with tempfile.TemporaryDirectory() as temporary:
        install_release(commit, folder := Path(temporary))
        run_release(folder, "simulate")
        run_release(folder, "write")
        version = yaml.safe_load((folder / "listing/release.yaml").read_text("utf-8"))["version"]
        shutil.copytree(folder / "listing", LISTINGS / version, dirs_exist_ok=True)
    (LISTINGS / version / "release.yaml").write_text(yaml.safe_dump({"version": version, "commit": commit}))
    return LISTINGS / version


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"Wrote {write_listing(sys.argv[1])}.")
