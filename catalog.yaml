# The simulated survey that `lakeshore demo` writes: three strips and two images of a lake shore.
# Run it with `lakeshore run catalog.yaml`. Paths are relative to this file; lengths are metres.

points:
  - path: demo/survey/*.laz  # a file, a folder, or a pattern such as strips/*.laz
    # crs: EPSG:28992  # overrides the CRS in these files
    # z_unit: metre  # overrides their unit of height: metre, foot or us-foot

# Images with blue, green, red and near infrared, for the products fusion and forest.
images:
  - path: demo/survey/image_*.tif
    # date: 2012-08-15  # unless it is in the file's name
    bands: {blue: 1, green: 2, red: 3, nir: 4}
    # mask: clouds.tif

# The CRS of files that state none.
# crs: EPSG:28992

# Reproject to this CRS. Needed when the files differ in CRS, or are in degrees.
# target_crs: EPSG:32633

# Genera need reflectance. Without it, wetland is mapped as one class. A file's own reflectance
# attribute is used unless one of the next two keys is set.
wavelength: 1064  # nm
calibration:  # `lakeshore calibrate` reports how well it fits
  trajectory: demo/survey/flight.sbet  # without it, the track is reconstructed from the echoes
  flying_height: 1200  # above the ground, for echoes that have neither
  gain: user_data  # the field of the automatic gain control, if the sensor has one
  beam_divergence: 0.18  # mrad
  reference: demo/survey/reference.csv  # polygons with a column 'reflectance'

# Or, for an intensity that is already corrected: reflectance (0 to 1) is intensity * scale + offset.
# reflectance: {scale: 0.004, offset: 0}

# Points that are left out, and what the producer's own class codes mean.
# ignore_classes: [7, 18, 65, 66]
# ignore_flags: [withheld, synthetic]
# classes: {vegetation: [20], building: [21]}
# period: 2020  # or a first and a last day
# noise_filter: true

products:
  wetland: {}
  # With your own rules (`lakeshore rules -o rules.yaml` copies the preset) or thresholds:
  # wetland:
  #   rules: rules.yaml  # or `paper`, for the published rules without the land cover
  #   thresholds: {tree_ndsm: 4.0}
  #   masks: [{path: farmland.gpkg, class: water}]
  #   smoothing: 0.5
  # terrain: {cell: 0.5}
  # canopy: {}  # canopy height, surface and hillshade
  # trees: {min_height: 2}  # tops and crowns
  # urban: {model: model.json}  # trees and shrubs in towns; `urban: {}` needs no model
  # floodplain: {model: herb_fit/model.json, depth: 3}  # herbs, and roughness under 3 m of water
  # structure: {cell: 10}  # 25 metrics of height
  # forest: {dead_trees: marked.gpkg}  # dead trees and defoliation from aerial photographs
  fusion: {clusters: 6, beta: 0.1}  # land cover and change from the images

# Field checks, whose accuracy the report then gives.
checks: demo/survey/checks.csv

# Map a part alone: a box, or polygons or lines with a buffer.
# area: {path: shoreline.gpkg, buffer: 500}

output: demo

# These change the time and memory of a run, never its result.
# tile_size: 500
# workers: 4
# scheduler: tcp://127.0.0.1:8786
# cluster: {kind: slurm, jobs: 20, cores: 8}
# reader: auto  # or pdal, or laspy
