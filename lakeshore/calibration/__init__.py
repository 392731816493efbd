"""The survey-wide fits behind radiometry: the track, the gain function and the constant."""

CALIBRATION_REVISION = 2
"""Raise it when the same survey would give another sample or fit, so that the stored ones are made again."""
