# lidR's pit-free canopy model and its tree tops, for canopy_sites.py. Arguments: folder to write, EPSG code, LAZ files.
library(lidR)

given <- commandArgs(trailingOnly = TRUE)
windows <- list(lmf_3m = 3, lmf_by_height = function(height) 0.07 * height + 3)
tops <- list()
for (file in given[-(1:2)]) {
  cloud <- readLAS(file, filter = "-drop_class 7 18")
  st_crs(cloud) <- as.integer(given[2])
  cloud <- normalize_height(cloud, tin())
  for (subcircle in c(0, 0.2)) {
    canopy <- rasterize_canopy(cloud, 0.5, pitfree(subcircle = subcircle))
    terra::writeRaster(canopy, file.path(given[1], paste0("pitfree_", subcircle, ".tif")), overwrite = TRUE)
  }
  canopy <- rasterize_canopy(cloud, 0.5, pitfree())
  for (name in names(windows)) {
    for (on in c("points", "canopy")) {
      found <- sf::st_zm(locate_trees(if (on == "points") cloud else canopy, lmf(windows[[name]])))
      found$height <- found$Z
      key <- paste0(name, "_on_", on)
      tops[[key]] <- rbind(tops[[key]], found["height"])
    }
  }
}
for (key in names(tops)) sf::st_write(tops[[key]], file.path(given[1], paste0(key, ".gpkg")), "tops", quiet = TRUE)
