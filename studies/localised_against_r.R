# Fits the localised model to each table in a folder. Arguments: the folder, burnin and n.sample.
given <- commandArgs(trailingOnly = TRUE)
suppressMessages({
  library(CARBayes)
  library(CARBayesST)
})
W <- unname(as.matrix(read.table(file.path(given[1], "W.txt"))))
for (path in list.files(given[1], "csv$", full.names = TRUE)) {
  result <- sub("csv$", "R", path)
  if (file.exists(result)) next
  data <- read.csv(path)
  model <- if (max(data$time) == 1) S.CARlocalised else ST.CARlocalised
  set.seed(1)
  fit <- model(observed ~ offset(log(expected)), family = "poisson", data = data, W = W, G = 3,
               burnin = as.numeric(given[2]), n.sample = as.numeric(given[3]), verbose = FALSE)
  writeLines(as.character(fit$localised.structure), result)
}
