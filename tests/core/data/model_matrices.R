# Writes model_matrices.json: R's design matrices for a small invented table.
library(splines)
i <- 1:12
data <- data.frame(
  y = i, a = round(sin(i) + 2, 2), b = round(cos(2 * i) * 3, 2), pm.10 = (i * 7) %% 13,
  type = rep(c("flat", "Semi", "detached"), 4), level = rep(c(10, 2), each = 6), old = i %% 2 == 0,
  `lambda` = sqrt(i), `my var` = i^2 %% 7, scale = i %% 5, check.names = FALSE
)
formulas <- c(
  "y ~ 1", "y ~ a + b - 1", "y ~ 0 + a + type", "y ~ a + factor(type) + b", "y ~ a:b + pm.10 + a",
  "y ~ (a + b + pm.10)^2", "y ~ b + a:b", "y ~ a*type", "y ~ type*factor(level)", "y ~ type/a",
  "y ~ I(a^2) + I(a*b) + I(a/b+1) + I(-a^2)", "y ~ log(a) + sqrt(a) + log(a,2) + exp(b)",
  "y ~ scale(a) + scale(b,center=FALSE) + scale", "y ~ poly(a,3)", "y ~ poly(a, 2, raw=TRUE)",
  "y ~ ns(a,df=3)", "y ~ ns(b, 1)", "y ~ ns(b,knots=c(-1,1),Boundary.knots=c(-2,2))",
  "y ~ bs(a,df=5)", "y ~ bs(b,degree=2)", "y ~ old + as.factor(level)", "y ~ I(a>2) + I(type=='flat')",
  "y ~ relevel(factor(type), ref='flat')", "y ~ lambda + `my var`", "y ~ . - type - `my var`",
  "y ~ offset(log(a)) + b + offset(pm.10)", "y ~ factor(type, levels=c('Semi','flat','detached'))",
  "y ~ ifelse(old, a, 0) + I((a - mean(a))/sd(a))",
  "y ~ I(old & b > 0) + I(level == 2 | !old) + I(!b > 0)", "y ~ I((a > 2) + (b > 0)) + I(-old)",
  "y ~ pmin(a, b, 1) + pmax(a, b, lambda) + I(a/max(a, b)) + I(2*(pm.10 %% 4))"
)
# An English locale's order, whatever the locale of this session.
sorted <- transform(data, type = factor(type, c("detached", "flat", "Semi")))
names(sorted) <- names(data)
designs <- lapply(formulas, function(formula) {
  X <- model.matrix(as.formula(formula), sorted)
  list(formula = formula, columns = I(colnames(X)), values = signif(c(X), 10))
})
jsonlite::write_json(list(data = data, designs = designs), "model_matrices.json",
                     auto_unbox = TRUE, digits = NA)
