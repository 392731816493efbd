"""Measure false change on real surveys, by mapping two sets of their pulses as two years.

The later set is raised by 0.3 m and moved by 0.5 m. All the gain and loss that is found is false. Then the
plants of one quarter are taken out of the later set, to see how much of that loss is found.
"""

import laspy
import numpy as np
import rasterio
from cover_sites import DUTCH
from real_sites import Sites, real_sites, say

import lakeshore

SITES = {
    "forest": ("tiles/ca_bc_forest_1.laz", None),
    "steep forest": ("trees/fr_chablais*.laz", None),
    "town": ("urban/nl_delft*", DUTCH),
    "lakes": ("shore/ca_quebec*.laz", None),
}
RAISED, MOVED = 0.3, 0.5


def year(
    sites: Sites,
    clouds: list,
    crs: str | None,
    shares: tuple[float, float],
    moved: bool,
    felled: bool = False,
) -> lakeshore.Results:
    folder = sites.folder()
    for number, cloud in enumerate(clouds):
        pulses = np.unique(cloud.gps_time, return_inverse=True)[1]
        draws = np.random.default_rng(0).random(pulses.max() + 1)[pulses]
        kept = (draws >= shares[0]) & (draws < shares[1])
        if felled:
            in_quarter = (cloud.x < np.median(clouds[0].x)) & (cloud.y < np.median(clouds[0].y))
            kept &= ~(in_quarter & (np.asarray(cloud.classification) != 2))
        part = cloud[kept]
        part.x, part.z = part.x + MOVED * moved, part.z + RAISED * moved
        part.write(folder / f"{number}.laz")
    return sites.run([folder], "canopy", crs)


if __name__ == "__main__":
    with real_sites(__doc__) as sites:
        for site, (pattern, crs) in SITES.items():
            clouds = [laspy.read(file) for file in sites.files(pattern)]
            for share in (0.5, 0.2):
                before = year(sites, clouds, crs, (0, share), False)
                after = year(sites, clouds, crs, (share, 1), True)
                found = lakeshore.change(before, after, sites.folder()).figures["heights"]
                false = {
                    f"{name} {kind}": found[name][f"{kind}_hectares"] / found[name]["hectares"]
                    for name in ("canopy", "terrain")
                    for kind in ("gain", "loss")
                }
                say(site=site, earlier_share=share, offset=found["offset"]["metres"], **false)
            if "forest" in site:
                before = year(sites, clouds, crs, (0, 0.5), False)
                after = year(sites, clouds, crs, (0.5, 1), True, felled=True)
                lakeshore.change(before, after, folder := sites.folder())
                with rasterio.open(folder / "canopy_gain_loss.tif") as image:
                    lost = image.read(1) == 3
                    x, y = image.transform * np.meshgrid(np.arange(image.width), np.arange(image.height))
                    with rasterio.open(before.folder / "maps/canopy_height.tif") as old:
                        stood = old.read(1, window=old.window(*image.bounds), out_shape=image.shape) > 2
                felled = stood & (x < np.median(clouds[0].x)) & (y < np.median(clouds[0].y))
                say(site=site, felled_found=lost[felled].mean(), loss_that_is_felled=felled[lost].mean())
