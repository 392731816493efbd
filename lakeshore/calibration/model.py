"""What a fit means for each source: the radiometry to apply, and the part of the track that it depends on."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lakeshore.calibration.setup import Setup
from lakeshore.catalog.survey import Source
from lakeshore.kernels.compiling import Array
from lakeshore.points.positions import Positions
from lakeshore.points.pulses import runs
from lakeshore.points.radiometry import Gain, Radiometry, Signals
from lakeshore.storage import fingerprint

_DISTRICT, _REACH = 2000, 5000  # metres; a sensor is no farther than _REACH from its points


def radiometry_of(setup: Setup, record: dict[str, Any], signals: Signals, track: Path) -> Radiometry:
    """What a record of `fit` says to apply."""
    settings, gain = setup.settings, record["gain"]
    heights = settings.flying_height, settings.flying_altitude
    return Radiometry(
        signals,
        Positions(track, bool(setup.trajectories), record["weekly_track"], *heights),
        settings.attenuation,
        record["saturation"],
        settings.beam_divergence,
        Gain(gain["model"], gain["slope"], gain["level"]) if gain else None,
        record["constant"],
    )


def track_marks(track: Array, sources: Sequence[Source]) -> list[str]:
    """A fingerprint of the track near each source, so that a new flight elsewhere leaves its tiles alone."""
    column, row = (track[:, 2:4] // _DISTRICT).astype(np.int64).T
    order = np.lexsort([row, column])
    digests = {
        (int(column[order[begin]]), int(row[order[begin]])): hashlib.sha256(
            track[order[begin:end]].data
        ).hexdigest()
        for begin, end in pairwise(runs(column[order], row[order]))
    }
    near = (source.bounds.grown(_REACH).tiles(_DISTRICT) if source.bounds else digests for source in sources)
    return [fingerprint([digests[district] for district in own if district in digests]) for own in near]
