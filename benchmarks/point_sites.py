"""Classify the points of real sites with their classes stripped, and score them against the producers'."""

from collections.abc import Iterable
from pathlib import Path

import laspy
import numpy as np
from cover_sites import DUTCH
from real_sites import real_sites, say

import lakeshore

SITES = {
    "town": ("tiles/fr_town*", None),
    "delft": ("urban/nl_delft*", DUTCH),
    "barn": ("urban/fr_barn*", None),
    "house": ("urban/fr_house*", None),
    "amsterdam": ("waveform/nl_amsterdam_ahn4_*", DUTCH),
    "stream": ("shore/nl_stream*.laz", DUTCH),
    "river": ("shore/fr_river*.laz", None),
    "biesbosch": ("shore/nl_biesbosch*", None),
    "open water": ("shore/nl_open_water*.laz", DUTCH),
    "chablais": ("trees/fr_chablais*.laz", None),
}
CLASSES = {"ground": (2,), "vegetation": (3, 4, 5), "building": (6,), "water": (9,)}


def classes_of(files: Iterable[Path | str]) -> np.ndarray:
    return np.concatenate([laspy.read(file).classification for file in files])


if __name__ == "__main__":
    with real_sites(__doc__) as sites:
        for site, (pattern, crs) in SITES.items():
            files = sites.files(pattern)
            record = lakeshore.points(sites.run(sites.stripped(files), "cover", crs), sites.folder())
            theirs, ours = classes_of(files), classes_of(file["file"] for file in record.figures["files"])
            for name, codes in CLASSES.items():
                true, found = np.isin(theirs, codes), np.isin(ours, codes)
                if points := int(true.sum()):
                    hits = (true & found).sum()
                    shares = {"precision": hits / max(found.sum(), 1), "recall": hits / points}
                    say(site=site, of=name, points=points, **shares, f1=2 * hits / (points + found.sum()))
