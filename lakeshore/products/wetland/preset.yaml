# The default rules. The land cover says what is wetland and what is a tree, and the decision tree of
# Zlinszky et al. (2012) divides the wetland. Its thresholds belong to summer, at 1064 nm and 1 point/m².
#
# Layers:  reflectance (0 to 1)   dsm, dtm, ndsm, sigma_z (m)   dtm_variance, grid_variance (m²)
#          dropouts (gaps in a 5 m cell)
#          cover_water, cover_wetland, cover_trees, cover_open_land, cover_building (shares of a cell)
#          cover_confidence, cover_closure (0 to 1)   cover_height (m)
version: 1

density: 1.0                  # points/m²; denser surveys are brought to this scale (null: leave them)
wavelength: 1064              # nm; a run warns when the survey has another
average: {reflectance: 2.5}   # the rules read these layers as their mean over so many metres
no_echo: water                # for rules that do not read the cover: the class of cells that returned nothing

classes:
  water:    {code: 1, name: "Water, open land or building", colour: "#dcdcdc"}
  tree:     {code: 2, name: Tree, colour: "#1f4d2b"}
  scirpus:  {code: 3, name: Scirpus, colour: "#2166ac"}
  typha:    {code: 4, name: Typha, colour: "#8e5ea8"}
  carex:    {code: 5, name: Carex, colour: "#f2e269"}
  healthy:  {code: 6, name: Healthy reed, colour: "#62b357"}
  stressed: {code: 7, name: Stressed reed, colour: "#f29e38"}
  die_back: {code: 8, name: Die-back reed, colour: "#c8322b"}
  ruderal:  {code: 9, name: Ruderal reed, colour: "#8c6239"}
  wetland:  {code: 10, name: Wetland of undetermined genus, colour: "#b5c98e"}

# Change a threshold here, or for one run with --set products.wetland.thresholds.typha_reflectance=0.14
thresholds:
  # Herbs over this height are trees. Set over 6, it also takes out the trees that are lower and smoother.
  tree_ndsm: 6
  tree_sigma_z: 1.0
  # These five take wetland out of the cover. As they stand, they take none.
  water_reflectance_dark: 0
  water_reflectance_bright: 100
  water_ndsm: 0
  water_dtm_variance: 100000
  water_sigma_z: 0

  wavelength_fits: 1          # a run sets this to 0 for a survey of another wavelength
  genus_closure: 0.5          # a stand that stops fewer pulses is in its winter state, or mown
  scirpus_reflectance_min: 0.02
  scirpus_reflectance_max: 0.07
  scirpus_ndsm_min: 0.28
  scirpus_ndsm_max: 0.6
  scirpus_sigma_z_min: 0.01
  scirpus_sigma_z_max: 0.1
  carex_reflectance: 0.22
  carex_ndsm: 0.95
  die_back_reflectance_min: 0.07
  die_back_reflectance_max: 0.34
  die_back_dropouts: 3
  typha_reflectance: 0.155
  ruderal_reflectance: 0.4
  # The paper gives these in metres, so they are standard deviations, which are squared here.
  typha_grid_variance: 0.09
  ruderal_grid_variance: 0.04
  stressed_grid_variance: 0.04
  carex_grid_variance: 0.04   # as printed: 0.04 m would be within the noise of many scanners

# In each stage the first rule that holds wins. A condition may use plain numbers as well.
stages:
  - name: mask
    cell: 1
    rules:
      - class: water
        when: cover_trees > 0.5 and tree_ndsm > 6 and ndsm < tree_ndsm and sigma_z < tree_sigma_z
      - class: tree
        when: cover_trees > 0.5
      - class: water
        when: cover_wetland < 0.5
      - class: tree
        when: cover_height > tree_ndsm
      - class: scirpus
        when: wavelength_fits > 0
          and scirpus_reflectance_min < reflectance < scirpus_reflectance_max
          and scirpus_ndsm_min < ndsm < scirpus_ndsm_max
          and scirpus_sigma_z_min < sigma_z < scirpus_sigma_z_max
      - class: water
        when: reflectance < water_reflectance_dark or reflectance > water_reflectance_bright
          or ndsm < water_ndsm or dtm_variance > water_dtm_variance or sigma_z < water_sigma_z
    otherwise: wetland

  - name: genus
    cell: 2.5
    refines: wetland
    needs: [reflectance]      # without it, a cell stays wetland of undetermined genus
    rules:
      - class: wetland
        when: wavelength_fits <= 0 or cover_closure < genus_closure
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
