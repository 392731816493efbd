"""The survey-wide fits behind radiometry: the track, the gain function and the constant."""
