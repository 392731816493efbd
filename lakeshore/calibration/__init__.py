"""Radiometric calibration: turns the amplitude of each echo into reflectance.

`setup` checks the catalog's sections, and `samples` takes a sample of the survey. From it `fitting` finds the
sensor's track, the gain function and the calibration constant. `radar_equation` applies those to every echo.
`engine.calibration` runs the sampling and the fit on the workers.
"""

CALIBRATION_REVISION = 2
"""Raise it when the same survey would give another sample or fit, so that the stored ones are made again."""
