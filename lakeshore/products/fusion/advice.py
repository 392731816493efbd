"""What a user should hear about a fusion."""

from collections.abc import Mapping
from typing import Any

from lakeshore.errors import name_some
from lakeshore.products.fusion.naming import GREEN, TREES
from lakeshore.products.fusion.options import KEY, FusionOptions

_WHITE = 0.9  # of red, which blue reaches in a cloud and not on soil or dry plants
_VEILED = 0.3  # by which a white date's NDVI lies below another's


def advise(record: Mapping[str, Any], options: FusionOptions) -> list[str]:
    advice, clusters = [], record["clusters"]
    if not record["supervised"] and len(clusters) < options.clusters:
        advice.append(
            f"The images hold too few different values, so the clusters number {len(clusters)} and not "
            f"{options.clusters}. Check the bands."
        )
    if empty := [str(cluster["code"]) for cluster in clusters if not cluster["hectares"]]:
        advice.append(f"No cell took these clusters, so the maps lack them: {', '.join(empty)}.")
    if not (record["has_wetland"] or record["supervised"] or options.names):
        cause = (
            "no green one lies mostly on the prior's wetland"
            if record["prior"]
            else "spectra alone cannot tell it"
        )
        advice.append(
            f"No cluster is named wetland, since {cause}. If there is some, look at the clusters in the "
            f"report and set {KEY}.names, as in {{3: wetland}}, or raise {KEY}.clusters."
        )
    green = any(max(cluster["evidence"]["ndvi"]) >= GREEN for cluster in clusters if cluster["evidence"])
    trees = any(cluster["name"] == TREES.name for cluster in clusters)
    if not (green or trees or record["supervised"] or options.names):
        advice.append(
            f"No cluster has an NDVI of {GREEN}, so none is named trees. The bands may be in another order, "
            f"or uncalibrated: check them, or set {KEY}.names."
        )
    greenest = max(date["medians"]["ndvi"] for date in record["dates"])
    for date in record["dates"]:
        own = date["medians"]
        if own["blue"] >= _WHITE * own["red"] and own["ndvi"] < min(GREEN, greenest - _VEILED):
            advice.append(
                f"{date['date']} looks like cloud, haze or snow: it is white, with an NDVI of "
                f"{own['ndvi']:.2f} where another date has {greenest:.2f}. If so, its map says little and it "
                "spoils the others: give it a mask, or remove it."
            )
        if date["constant"]:
            advice.append(
                f"On {date['date']}, these bands have one value throughout and tell nothing: "
                f"{name_some(date['constant'], 4)}. Check the numbers under 'bands'."
            )
    return advice
