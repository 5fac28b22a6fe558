# Usage: Rscript large.R FOLDER METHOD
# Fits the lag model to the map and sample in FOLDER, and prints the seconds, rho, its standard error and the peak GB.
suppressMessages({
  library(spdep)
  library(spatialreg)
})
arguments <- commandArgs(TRUE)
numbers <- function(name, columns) {
  path <- file.path(arguments[1], name)
  matrix(readBin(path, "double", file.size(path) / 8), ncol = columns, byrow = TRUE)
}
sample <- setNames(as.data.frame(numbers("sample", 3)), c("y", "x1", "x2"))
links <- numbers("links", 2)
neighbours <- unname(split(as.integer(links[, 2]), as.integer(links[, 1])))
neighbours <- structure(neighbours, class = "nb", region.id = as.character(seq_len(nrow(sample))))
weights <- nb2listw(neighbours, style = "W")
rm(links)
seconds <- system.time(fit <- lagsarlm(y ~ x1 + x2, sample, weights, method = arguments[2]))[["elapsed"]]
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 2^20
cat(format(c(seconds, fit$rho, fit$rho.se, peak), digits = 12), "\n")
