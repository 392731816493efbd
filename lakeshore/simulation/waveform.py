"""Simulates a full-waveform survey of the town: echoes with their amplitude, width and true class.

Beams are taken as vertical where they meet the town, so there is no echo from a wall.
"""

import datetime
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from lakeshore.grid.points import ANGLE_STEP
from lakeshore.grid.tiles import Bounds
from lakeshore.kernels.compiling import Array
from lakeshore.simulation import town
from lakeshore.simulation.flight import Pulses, Scanner, Strip, fire
from lakeshore.simulation.receiver import Receiver
from lakeshore.simulation.survey import ORIGIN, new_header, writing_laz

RECEIVER = Receiver(constant=2e-15, beam_divergence=0.5)
PULSE_WIDTH = 4.0  # ns, as in the paper
_FOOTPRINT = 0.25  # metres
_SEPARATION = 0.8  # metres; nearer targets give one echo
_CROWN_ECHOES = 3
_FREE_PATH = 0.9  # metres that a pulse travels in a crown
_GOES_ON = 0.75  # the chance that it passes a twig
_THROUGH_GLASS = 0.7
_LEAF_WIDENING, _WIDTH_NOISE, _SPECKLE = 0.5, 0.1, 0.1  # ns, ns, and a share of the amplitude


def covering_flight(area: Bounds, density: float = 20.0) -> tuple[Scanner, tuple[Strip, Strip]]:
    """Two strips that each cover the area, and together give `density` pulses a square metre."""
    swath, speed = area.height + 20, 60.0
    line_rate = speed * (density / 2) ** 0.5
    scanner = Scanner(
        "zigzag", density / 2 * swath * speed, line_rate, swath, 500.0, speed, receiver=RECEIVER
    )
    middle = (area.south + area.north) / 2
    return scanner, (
        Strip(1, area.west, area.east, middle - 5, 300_000),
        Strip(2, area.east, area.west, middle + 5, 300_200, height_offset=0.03, climb=60),
    )


def pulses_in(pulses: Pulses, area: Bounds) -> Array:
    """Mark the pulses of a covering flight that lie inside its area, even once rounded to centimetres."""
    return (pulses.y >= area.south) & (pulses.y < area.north - 0.01) & (pulses.x < area.east - 0.01)


def write_town_strip(path: Path, strip: Strip, scanner: Scanner, area: Bounds, seed: int = 0) -> None:
    header = new_header("1.4", 6, datetime.date(2007, 1, 15))
    header.add_extra_dims([laspy.ExtraBytesParams(name, "f4") for name in ("Amplitude", "Pulse width")])
    random = np.random.default_rng([seed, strip.source_id])
    with writing_laz(path, header) as writer:
        for pulses in fire(scanner, strip):
            inside = pulses_in(pulses, area)
            x, y, time = pulses.x[inside], pulses.y[inside], pulses.time[inside]
            heights, labels, reflectances = _targets(x, y, random)
            hit = ~np.isnan(heights)
            pulse, label, count = np.nonzero(hit)[0], labels[hit], hit.sum(axis=1)
            points = laspy.ScaleAwarePointRecord.zeros(len(pulse), header=header)
            z = town.ground_at(x, y)[pulse] + heights[hit] + random.normal(0, scanner.range_noise, len(pulse))
            drop, aside = scanner.altitude + strip.climb - z, y[pulse] - strip.y
            distance = np.hypot(drop, aside)
            width = PULSE_WIDTH + random.normal(0, _WIDTH_NOISE, len(z))
            width += (label == town.VEGETATION) * random.exponential(_LEAF_WIDENING, len(z))
            power = RECEIVER.power(reflectances[hit] / count[pulse], distance, drop / distance)
            points["Amplitude"] = power * random.normal(1, _SPECKLE, len(z)) / width
            points["Pulse width"] = width
            points.x, points.y = x[pulse] + ORIGIN[0], y[pulse] + ORIGIN[1]
            points.z, points.gps_time = z + ORIGIN[2] + strip.height_offset, time[pulse]
            points.return_number, points.number_of_returns = hit.cumsum(axis=1)[hit], count[pulse]
            points.scan_angle = np.rint(np.degrees(np.arctan2(aside, drop)) / ANGLE_STEP)
            points.classification, points.point_source_id = label, np.full(len(z), strip.source_id)
            writer.write_points(points)


def _targets(x: Array, y: Array, random: np.random.Generator) -> tuple[Array, ...]:
    """Heights, labels and reflectances of what each pulse meets, from the top down. A miss is NaN."""
    size, solid = len(x), town.solid_at(x, y)
    angle = random.uniform(0, 2 * np.pi, size)
    beside = town.solid_at(x + _FOOTPRINT / 2 * np.cos(angle), y + _FOOTPRINT / 2 * np.sin(angle))
    level, bottom = town.crown_at(x, y)
    floor, going = np.fmax(bottom, solid.height + _SEPARATION), np.ones(size, bool)
    targets: list[tuple[Any, ...]] = []
    for number in range(_CROWN_ECHOES):
        level = level - random.exponential(_FREE_PATH, size) - _SEPARATION * (number > 0)
        hit = going & (level > floor)
        targets.append((hit, level, town.VEGETATION, town.leaves_at(x, y)))
        going = going & ~(hit & (random.random(size) > _GOES_ON))
    wire = town.wire_at(y)
    targets.append((going & np.isnan(bottom) & (wire > solid.height), wire, town.OTHER, 0.05))
    targets.append((going, solid.height, solid.label, solid.reflectance))
    through = solid.glass & (random.random(size) < _THROUGH_GLASS)
    over_edge = solid.height - beside.height > _SEPARATION
    below = np.where(through, 0.2, beside.height), np.where(through, town.BUILDING, beside.label)
    targets.append((going & (through | over_edge), *below, beside.reflectance))
    hits, heights, labels, reflectances = (
        np.column_stack(np.broadcast_arrays(*field)) for field in zip(*targets, strict=True)
    )
    return np.where(hits, heights, np.nan), labels, reflectances
