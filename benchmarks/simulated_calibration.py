"""Compare calibrated reflectance with that of the same simulated echoes, recorded without any distortion."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import lakeshore
from lakeshore.kernels.compiling import Array
from lakeshore.simulation.fieldwork import write_reference, write_sbet
from lakeshore.simulation.flight import Scanner
from lakeshore.simulation.receiver import Receiver
from lakeshore.simulation.survey import DEMO_SCANNER, DEMO_STRIPS, INTENSITY_SCALE, write_strip

SCANNERS = {
    "Demo: 5°, exponential gain": DEMO_SCANNER,
    "Wide: 27°, linear gain": Scanner(
        "zigzag", 48_000, swath=700, altitude=700, receiver=Receiver(6e-17, 0.18, 0.2, "linear", 0.03)
    ),
}
DARKEST = 0.1  # below it, the 8 bits of the truth itself are off by over 2%


def reflectance(folder: Path, strips: str, *settings: str) -> Array:
    options = [word for setting in settings for word in ("--set", setting)]
    command = [sys.executable, "-m", "lakeshore", "run", strips, "-o", "out", *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return lakeshore.open_cube(folder / "out")["wetland/reflectance"].values


def describe(found: Array, truth: Array) -> str:
    """Scan lines run north to south, so striping is the spread of the mean error of 1 by 20 m runs."""
    error = np.where(truth >= DARKEST, found / np.maximum(truth, DARKEST) - 1, np.nan)
    errors, runs = (
        np.abs(error[np.isfinite(error)]),
        error[: len(error) // 20 * 20].reshape(-1, 20, error.shape[1]),
    )
    counts = np.isfinite(runs).sum(axis=1)
    striping = (np.nansum(runs, axis=1)[counts >= 10] / counts[counts >= 10]).std()
    lost = np.isnan(found[truth >= DARKEST]).mean()
    return f"{np.median(errors):.1%} | {np.mean(errors <= 0.05):.1%} | {striping:.1%} | {lost:.1%}"


def compare(name: str, scanner: Scanner, folder: Path) -> None:
    for strip in DEMO_STRIPS:
        write_strip(folder / f"raw_{strip.source_id}.laz", strip, scanner)
        write_strip(folder / f"true_{strip.source_id}.laz", strip, replace(scanner, receiver=None))
    write_sbet(folder / "flight.sbet", DEMO_STRIPS, scanner)
    write_reference(folder / "reference.csv")
    truth = reflectance(folder, "true_*.laz", f"reflectance.scale={INTENSITY_SCALE}")
    raw = reflectance(folder, "raw_*.laz", "reflectance.scale=0.003")
    print(f"| {name} | none, but the best scale | {describe(raw * np.nanmedian(truth / raw), truth)} |")
    common = f"calibration={{reference: reference.csv, flying_height: {scanner.altitude}}}"
    gain, flown = "calibration.gain=user_data", "calibration.trajectory=flight.sbet"
    cases = {"trajectory, gain ignored": [flown], "trajectory": [flown, gain], "no trajectory": [gain]}
    for case, settings in cases.items():
        print(f"| | {case} | {describe(reflectance(folder, 'raw_*.laz', common, *settings), truth)} |")


if __name__ == "__main__":
    print("| Scanner | Correction | Median error | Within 5% | Striping | Saturated |")
    for label, instrument in SCANNERS.items():
        with tempfile.TemporaryDirectory() as work:
            compare(label, instrument, Path(work))
