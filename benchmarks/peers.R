# The jobs of peers.py in lidR. Arguments: job, workers, cell size, folder to write, LAZ files.
library(lidR)

given <- commandArgs(trailingOnly = TRUE)
job <- given[1]
files <- given[-(1:4)]
if (job == "index") {
  for (file in files) rlas::writelax(file)
  quit()
}
cell <- as.numeric(given[3])
future::plan(future::multisession, workers = as.integer(given[2]))
set_lidr_threads(1)

heights <- function(z) {
  percents <- c(0, 10, 25, 50, 75, 90, 95, 100)
  percentiles <- stats::setNames(as.list(stats::quantile(z, percents / 100, names = FALSE)), paste0("p", percents))
  average <- mean(z)
  deviation <- stats::sd(z)
  c(percentiles, mean = average, sd = deviation, cv = deviation / average, count = length(z))
}

survey <- readLAScatalog(files, select = if (job %in% c("highest", "metrics")) "xyz" else "xyzcrn", progress = FALSE)

# Applies a function to each file with its buffer, in one read, and joins the results.
by_file <- function(compute) catalog_map(survey, compute, .options = list(raster_alignment = cell))
filter <- pmf(ws = c(3, 9), th = c(0.3, 1))
canopy <- function(points) rasterize_canopy(normalize_height(points, tin()), cell, p2r())

result <- switch(job,
  highest = rasterize_canopy(survey, cell, p2r()),
  metrics = pixel_metrics(survey, ~ heights(Z), cell),
  terrain = by_file(function(points) rasterize_terrain(classify_ground(points, filter), cell, tin())),
  canopy = by_file(canopy),
  tops = by_file(function(points) locate_trees(canopy(points), lmf(3)))
)
if (job == "tops") {
  sf::st_write(result, file.path(given[4], "tops.gpkg"))
} else {
  terra::writeRaster(result, file.path(given[4], paste0(job, ".tif")))
}
