# Fits one of grf's forests to the files that grf.py wrote, and writes the out-of-bag effects beside them.
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("grf", quietly = TRUE)) stop("R has no package grf. Install it with install.packages('grf').")
setwd(arguments[1])
read <- function(name) if (file.exists(name)) unname(as.matrix(read.csv(name, header = FALSE)))
column <- function(name) drop(read(name))
X <- read("x")
Y <- column("outcome")
W <- column("treatment")

fit <- function(forest, ...) {
  forest(
    X, Y, ...,
    clusters = column("cluster"), num.trees = as.integer(arguments[3]), seed = as.integer(arguments[4]), num.threads = 1
  )
}

# lm_forest gives no covariances, so the spline is turned until its coefficients are the contrasts themselves.
contrast_columns <- function(contrasts) {
  spline <- splines::ns(W, df = nrow(contrasts))
  spline %*% solve(predict(spline, contrasts[, 1]) - predict(spline, contrasts[, 2]))
}

start <- proc.time()
forest <- switch(arguments[2],
  two_arms = fit(grf::causal_forest, W),
  arms = fit(grf::multi_arm_causal_forest, factor(W)),
  dose = fit(grf::lm_forest, contrast_columns(read("contrasts"))),
  instrument = fit(grf::instrumental_forest, W, column("instrument")),
  survival = fit(grf::causal_survival_forest, W, column("event"), target = "RMST", horizon = column("horizon"))
)
effects <- predict(forest, estimate.variance = TRUE, num.threads = 1)
spent <- proc.time() - start
table <- data.frame(estimate = c(effects$predictions), sd = sqrt(c(effects$variance.estimates)))
write.csv(table, "effects", row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]])
