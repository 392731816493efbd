"""What a run is asked to do: the catalog, the files it names, and the grid they fall on."""
