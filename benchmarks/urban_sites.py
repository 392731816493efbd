"""Map the vegetation of real sites with their classes stripped, and score it against the producers'."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

SITES = {
    "Town": "tiles/fr_town_*",
    "House and trees": "urban/fr_house_trees_*",
    "Barn and field": "urban/fr_barn_field_*",
    "River and bridge": "shore/fr_river_bridge_*",
    "Fields": "imagery/fr_fields_*",
    "New Zealand": "formats/nz_compound_crs.laz",
}


def python(*words: object) -> str:
    return subprocess.run(
        [sys.executable, *map(str, words)], check=True, capture_output=True, text=True
    ).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `lakeshore run`.")
    parser.add_argument("shared", type=Path, help="the folder with data/ and tools/")
    arguments, options = parser.parse_known_args()
    survey, score = (arguments.shared / "tools" / name for name in ("survey.py", "score.py"))
    for site, pattern in SITES.items():
        files = sorted((arguments.shared / "data").glob(pattern))
        for stripping in ("unlabel", "raw"):
            with tempfile.TemporaryDirectory() as work:
                points, out = Path(work, "points"), Path(work, "out")
                python(survey, stripping, points, *files)
                python("-m", "lakeshore", "run", points, "-o", out, "--products", "urban", *options)
                figures = json.loads(
                    python(score, "vegetation", out / "maps" / "urban_vegetation.tif", *files)
                )
            print(json.dumps({"site": site, "classes": stripping} | figures), flush=True)


if __name__ == "__main__":
    main()
