"""Windows, profiles, zonal statistics, plot metrics and classified points from a finished run."""
