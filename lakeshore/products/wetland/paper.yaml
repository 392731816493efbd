# The decision tree of Zlinszky et al. (2012), table 1, made for Lake Balaton in August.
# Its thresholds belong to 1 point/m² at 1064 nm. Another lake or sensor will need others.
#
# Layers:  reflectance (0 to 1)   dsm, dtm, ndsm, sigma_z (m)   dtm_variance, grid_variance (m²)
#          dropouts (gaps in a 5 m cell)
version: 1

density: 1.0                  # points/m²; denser surveys are brought to this scale (null: leave them)
wavelength: 1064              # nm; a run warns when the survey has another
average: {reflectance: 2.5}   # the rules read these layers as their mean over so many metres
no_echo: water                # the class of flown cells that returned nothing

classes:
  water:    {code: 1, name: Water or artificial, colour: "#a9cbe8"}
  tree:     {code: 2, name: Tree, colour: "#1f4d2b"}
  scirpus:  {code: 3, name: Scirpus, colour: "#2166ac"}
  typha:    {code: 4, name: Typha, colour: "#8e5ea8"}
  carex:    {code: 5, name: Carex, colour: "#f2e269"}
  healthy:  {code: 6, name: Healthy reed, colour: "#62b357"}
  stressed: {code: 7, name: Stressed reed, colour: "#f29e38"}
  die_back: {code: 8, name: Die-back reed, colour: "#c8322b"}
  ruderal:  {code: 9, name: Ruderal reed, colour: "#8c6239"}
  wetland:  {code: 10, name: Wetland of undetermined genus, colour: "#b5c98e"}

# Change a threshold here, or for one run with --set products.wetland.thresholds.tree_ndsm=4
thresholds:
  scirpus_reflectance_min: 0.02
  scirpus_reflectance_max: 0.07
  scirpus_ndsm_min: 0.28
  scirpus_ndsm_max: 0.6
  scirpus_sigma_z_min: 0.01
  scirpus_sigma_z_max: 0.1
  tree_ndsm: 3.5
  tree_sigma_z: 1.0
  water_reflectance_dark: 0.045
  water_reflectance_bright: 0.55
  water_ndsm: 0.4
  water_dtm_variance: 0.9
  water_sigma_z: 0.02
  carex_reflectance: 0.22
  carex_ndsm: 0.95
  carex_grid_variance: 0.04
  die_back_reflectance_min: 0.07
  die_back_reflectance_max: 0.34
  die_back_dropouts: 3
  typha_reflectance: 0.155
  typha_grid_variance: 0.3
  ruderal_reflectance: 0.4
  ruderal_grid_variance: 0.2
  stressed_grid_variance: 0.2

# In each stage the first rule that holds wins. A condition may use plain numbers as well.
stages:
  - name: mask
    cell: 1
    rules:
      - class: scirpus
        when: scirpus_reflectance_min < reflectance < scirpus_reflectance_max
          and scirpus_ndsm_min < ndsm < scirpus_ndsm_max
          and scirpus_sigma_z_min < sigma_z < scirpus_sigma_z_max
      - class: tree
        when: ndsm > tree_ndsm or sigma_z > tree_sigma_z
      - class: water
        when: reflectance < water_reflectance_dark or reflectance > water_reflectance_bright
          or ndsm < water_ndsm or dtm_variance > water_dtm_variance or sigma_z < water_sigma_z
    otherwise: wetland

  - name: genus
    cell: 2.5
    refines: wetland
    needs: [reflectance]      # without it, a cell stays wetland of undetermined genus
    rules:
      - class: carex
        when: reflectance > carex_reflectance and ndsm < carex_ndsm and grid_variance < carex_grid_variance
      - class: die_back
        when: die_back_reflectance_min < reflectance < die_back_reflectance_max and dropouts > die_back_dropouts
      - class: typha
        when: reflectance < typha_reflectance and grid_variance < typha_grid_variance
      - class: ruderal
        when: reflectance > ruderal_reflectance and grid_variance < ruderal_grid_variance
      - class: stressed
        when: grid_variance > stressed_grid_variance
    otherwise: healthy
