# The jobs of peers.py in lidR. Arguments: job, workers, cell size, GeoTIFF to write, LAZ files.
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

survey <- readLAScatalog(files, select = "xyz", progress = FALSE)
result <- switch(job,
  highest = rasterize_canopy(survey, cell, p2r()),
  metrics = pixel_metrics(survey, ~ heights(Z), cell)
)
terra::writeRaster(result, given[4])
