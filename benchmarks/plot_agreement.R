# lidR's metrics of the sapling plots, for plot_agreement.py.
# Arguments: the plots, the folder of their LAZ files, and a folder for the table and the normalised files.
library(lidR)

given <- commandArgs(trailingOnly = TRUE)
plots <- sf::st_read(given[1], quiet = TRUE)
measure <- function(row) {
  cloud <- readLAS(file.path(given[2], plots$file[row]), filter = "-drop_class 7 18")
  st_crs(cloud) <- sf::st_crs(plots)
  cloud <- normalize_height(cloud, tin())
  writeLAS(cloud, file.path(given[3], plots$file[row]))
  sf::st_drop_geometry(plot_metrics(cloud, .stdmetrics, plots[row, "plot"]))
}
table <- do.call(rbind, lapply(seq_len(nrow(plots)), measure))
utils::write.csv(table, file.path(given[3], "lidr.csv"), row.names = FALSE)
