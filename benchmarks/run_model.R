# Runs one CARBayes or CARBayesST call, described by the files in the folder given as argument.
folder <- commandArgs(trailingOnly = TRUE)[1]
inside <- function(name) file.path(folder, name)
call <- jsonlite::fromJSON(inside("call.json"))
suppressMessages({
  library(call$package, character.only = TRUE)
  library(truncnorm)
  library(gtools)
})

arguments <- call$arguments
for (name in grep("^formula", names(arguments), value = TRUE)) {
  arguments[[name]] <- as.formula(arguments[[name]])
}
arguments$data <- read.csv(inside("data.csv"), check.names = FALSE)
for (name in names(call$columns)) {
  values <- arguments$data[[call$columns[[name]]]]
  arguments[[name]] <- if (name == "Z") list(Z = as.matrix(dist(values))) else values
}
if (file.exists(inside("edges.csv"))) {
  edges <- read.csv(inside("edges.csv"))
  W <- matrix(0, call$n_areas, call$n_areas)
  W[cbind(edges$i, edges$j)] <- edges$weight
  arguments$W <- W + t(W)
}

set.seed(1)
used <- system.time(fit <- do.call(call$name, arguments))

widths <- list()
for (name in names(fit$samples)) {
  draws <- fit$samples[[name]]
  if (NROW(draws) > 1) {
    widths[[name]] <- length(draws) / NROW(draws)
    writeBin(as.double(draws), inside(paste0(name, ".bin")))
  }
}
result <- list(seconds = used[["user.self"]] + used[["sys.self"]], widths = widths)
jsonlite::write_json(result, inside("result.json"), auto_unbox = TRUE, digits = NA)
