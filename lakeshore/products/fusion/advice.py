"""Warns of doubtful results of fusion, such as empty clusters, no wetland or a cloudy date."""

from collections.abc import Mapping
from typing import Any

from lakeshore.errors import name_some
from lakeshore.products.fusion.naming import GREEN, TREES
from lakeshore.products.fusion.settings import KEY, FusionSettings

_CLOUDY = 0.6  # share of the cells by which a date is whiter than another


def advise(record: Mapping[str, Any], settings: FusionSettings) -> list[str]:
    """Return the warnings for the record of a finished fusion."""
    advice, clusters = [], record["clusters"]
    if not record["supervised"] and len(clusters) < settings.clusters:
        advice.append(
            f"The images hold too few different values, so the clusters number {len(clusters)} and not "
            f"{settings.clusters}. Check the bands."
        )
    if empty := [str(cluster["code"]) for cluster in clusters if not cluster["hectares"]]:
        advice.append(f"No cell took these clusters, so the maps lack them: {', '.join(empty)}.")
    if not (record["has_wetland"] or record["supervised"] or settings.names):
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
    if not (green or trees or record["supervised"] or settings.names):
        advice.append(
            f"No cluster has an NDVI of {GREEN}, so none is named trees. The bands may be in another order, "
            f"or uncalibrated: check them, or set {KEY}.names."
        )
    advice += [
        f"{change['before']} and {change['after']} have no clear cell in common, so no change is mapped."
        for change in record["changes"]
        if not change["hectares"]
    ]
    clearest = min(date["white"] for date in record["dates"])
    for date in record["dates"]:
        if date["white"] > clearest + _CLOUDY:
            advice.append(
                f"{date['date']} looks like cloud, haze or snow: {date['white']:.0%} of it is white or grey, "
                f"and {clearest:.0%} of another date. If so, its map says little and it spoils the others: "
                "give it a mask, or remove it."
            )
        if date["constant"]:
            advice.append(
                f"On {date['date']}, these bands have one value throughout and tell nothing: "
                f"{name_some(date['constant'], 4)}. Check the numbers under 'bands'."
            )
    return advice
