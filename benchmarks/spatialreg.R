# Usage: Rscript spatialreg.R FOLDER
# Fits SARAR to each sample in FOLDER, and writes the seconds, estimates and standard errors of each.
suppressMessages({
  library(spdep)
  library(spatialreg)
})
folder <- commandArgs(TRUE)[1]
weights <- mat2listw(as.matrix(read.csv(file.path(folder, "w.csv"), header = FALSE)), style = "W")
weights <- nb2listw(weights$neighbours, style = "W")
samples <- read.csv(file.path(folder, "samples.csv"))
# The eigenvalues are computed once, as jspatial does.
values <- eigenw(similar.listw(weights))
rows <- lapply(split(samples, samples$rep), function(sample) {
  control <- list(pre_eig1 = values, pre_eig2 = values)
  seconds <- system.time(fit <- sacsarlm(y ~ x1 + x2, sample, weights, control = control))[["elapsed"]]
  c(seconds, fit$coefficients, fit$rho, fit$lambda, fit$rest.se, fit$rho.se, fit$lambda.se)
})
write.table(do.call(rbind, rows), file.path(folder, "fits.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
