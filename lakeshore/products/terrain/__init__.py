"""The terrain product: maps the height of the ground, and gives other products heights above it.

Where a survey has no ground class, the ground is found after Pingel, Clarke and McBride (2013), "An improved
simple morphological filter for the terrain classification of airborne LIDAR data".

`candidates` picks one echo in each cell, `roofs` and `ground` filter out those that are not ground, and
`model` interpolates the rest. `completion` fills wide gaps and levels the `water`. Other products use
`heights` and `ndsm`.
"""
