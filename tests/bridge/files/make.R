# Writes this folder's files: Rscript make.R. Needs sf, spdep, Matrix, CARBayes and CARBayesST.
set.seed(1)
square <- function(x, y, size = 1) cbind(x + size * c(0, 1, 1, 0, 0), y + size * c(0, 0, 1, 1, 0))
shapes <- list(
  sf::st_polygon(list(square(0, 0), square(0.25, 0.25, 0.5))),
  sf::st_polygon(list(square(1, 0))),
  sf::st_multipolygon(list(list(square(2, 0)), list(square(2, 5)))),
  sf::st_polygon(list(square(9, 9)))
)
zones <- sf::st_sf(code = c("01", "02", "03", "04"), shape = sf::st_sfc(shapes, crs = 27700))
nb <- structure(spdep::poly2nb(zones), region.id = zones$code)
strengths <- list(2, c(2, 5), 5, NULL)
objects <- list(
  zones = zones,
  marks = sf::st_sfc(
    sf::st_point(c(1, 2)), sf::st_linestring(square(0, 0)), sf::st_polygon(),
    sf::st_geometrycollection(list(sf::st_multipoint(square(0, 0)[1:2, ])))
  ),
  nb = nb,
  rows = spdep::nb2listw(nb, zero.policy = TRUE),
  weighted = spdep::nb2listw(nb, strengths, style = "B", zero.policy = TRUE),
  weighted_rows = spdep::nb2listw(nb, strengths, zero.policy = TRUE),
  nearest = spdep::knn2nb(spdep::knearneigh(cbind(c(0, 1, 3, 7), 0))),
  W = spdep::nb2mat(nb, style = "B", zero.policy = TRUE),
  sparse = Matrix::Matrix(rbind(c(1, 2, 0), c(2, 0, 0), c(0, 0, 0)), sparse = TRUE),
  plain = matrix(1:6, 2),
  table = data.frame(
    count = c(1L, NA, 3L), rank = 3:1, rate = c(0.5, NA, 2), flag = c(TRUE, NA, FALSE),
    name = c("Ayr", NA, "Mòr"), id = as.character(c(7, NA, 1e5)),
    kind = factor(c("b", NA, "a"), c("b", "a", "c")), grade = ordered(c("lo", "hi", "lo"), c("lo", "hi")),
    day = as.Date(c("2020-02-29", NA, "1960-01-01")), y = I(cbind(a = 1:3, b = 4:6))
  ),
  settings = list(rho = 0.5, prior = c(shape = 1, scale = 0.01), f = y ~ log(x), nothing = NULL),
  bytes = as.raw(c(1, 255)),
  action = (function(unused) compiler::cmpfun(function(x) x + 1))(stop()),
  scopes = list(.BaseNamespaceEnv, as.environment("package:stats"))
)
save(list = names(objects), envir = list2env(objects), file = "objects.RData")

W <- 1 * (as.matrix(dist(expand.grid(1:3, 1:3), "manhattan")) == 1)
panel <- data.frame(id = rep(1:9, 4), year = rep(1:4, each = 9), x = round(rnorm(36), 2), e = 20)
panel$y <- rpois(36, 20)
panel$z <- rpois(36, 10)
panel$y[c(2, 5)] <- 0
first <- panel[1:9, ]
f <- y ~ offset(log(e)) + x
fit <- function(model, ...) model(..., W = W, burnin = 20, n.sample = 50, verbose = FALSE)
fits <- list(
  leroux = fit(CARBayes::S.CARleroux, f, family = "poisson", data = first, rho = 0.5, n.chains = 2),
  bym = fit(CARBayes::S.CARbym, f, ~x, family = "zip", data = first),
  dissimilarity = fit(CARBayes::S.CARdissimilarity, y ~ x, family = "gaussian", data = first,
                      Z = list(rho = as.matrix(dist(first$x))), n.chains = 2),
  localised = fit(CARBayes::S.CARlocalised, y ~ offset(log(e)), "poisson", first, G = 3),
  mvs = fit(CARBayes::MVS.CARleroux, cbind(y, z) ~ x, family = "gaussian", data = first),
  ar = fit(CARBayesST::ST.CARar, f, family = "poisson", data = panel, AR = 2),
  sepspatial = fit(CARBayesST::ST.CARsepspatial, f, family = "poisson", data = panel),
  adaptive = fit(CARBayesST::ST.CARadaptive, f, family = "poisson", data = panel)
)
saveRDS(list(fits = fits, panel = panel, W = unname(W)), "fits.rds", compress = "xz")
