# Writes lme4_binomial_crossed.json and lme4_three_factors.json in the working folder.
library(lme4)
set.seed(16)
tight <- list(rhoend = 1e-10, maxfun = 1e5)

N <- 600
X <- round(matrix(rnorm(3 * N), N), 4)
subject <- sample(24, N, replace = TRUE)
item <- sample(15, N, replace = TRUE)
visit <- 10 * subject + sample(3, N, replace = TRUE)
eta <- c(0.3 + X %*% c(0.8, 0, -0.5)) + rnorm(24)[subject] + 0.7 * rnorm(15)[item]

write <- function(name, fit, y, extra, ...) {
  variances <- sapply(VarCorr(fit), c)
  answer <- list(
    X = X, y = y, groups = subject, extra_groups = unname(as.matrix(extra)),
    loglik = c(logLik(fit)), intercept = fixef(fit)[[1]], coef = unname(fixef(fit)[-1]),
    std_errors = unname(sqrt(diag(as.matrix(vcov(fit))))), tau2 = sigma(fit)^2,
    intercept_variance = variances[["subject"]],
    extra_variances = I(unname(variances[names(extra)])),
    item_effects = ranef(fit)$item[, 1], fitted = unname(fitted(fit)), ...
  )
  jsonlite::write_json(answer, name, auto_unbox = TRUE, digits = 9)
}

y <- rbinom(N, 1, plogis(eta))
control <- glmerControl("bobyqa", optCtrl = tight, tolPwrss = 1e-13)
fit <- glmer(y ~ X + (1 | subject) + (1 | item), family = binomial, control = control)
write("lme4_binomial_crossed.json", fit, y, data.frame(item))

y <- round(eta + 0.6 * rnorm(250)[visit] + rnorm(N), 4)
control <- lmerControl("bobyqa", optCtrl = tight)
model <- y ~ X + (1 | subject) + (1 | item) + (1 | visit)
fit <- lmer(model, REML = FALSE, control = control)
write(
  "lme4_three_factors.json", fit, y, data.frame(item, visit),
  loglik_reml = c(logLik(lmer(model, control = control)))
)
