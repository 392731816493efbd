"""Compare `metrics` with lidR's `plot_metrics` on the real sapling plots. Rscript must be on the PATH.

lakeshore first gets the points as lidR has normalised them, which tests the definitions, and then the
delivered ones, which it measures from its own terrain.
"""

import numpy as np
import pandas as pd
from real_sites import real_sites, run_r, say

import lakeshore

if __name__ == "__main__":
    with real_sites(__doc__) as sites:
        files, (plots,) = sites.files("saplings/*.laz"), sites.files("saplings/plots.gpkg")
        run_r("plot_agreement.R", plots, files[0].parent, folder := sites.folder())
        theirs = pd.read_csv(folder / "lidr.csv").rename(columns={"n": "points"})
        for heights, inputs in (("lidR's", sorted(folder.glob("*.laz"))), ("our own", files)):
            ours = lakeshore.metrics(sites.run(inputs, "terrain", "EPSG:25832"), plots)
            for name in ours.columns.intersection(theirs.columns).drop("plot"):
                apart = np.abs(ours[name] - theirs[name]).dropna()
                equal = int(np.isclose(ours[name], theirs[name], 1e-6, 1e-6).sum())
                say(
                    heights=heights,
                    metric=name,
                    plots=len(apart),
                    equal=equal,
                    median=apart.median(),
                    most=float(apart.max()),
                )
