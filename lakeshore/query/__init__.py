"""Windows, profiles and zonal statistics from a finished run."""
