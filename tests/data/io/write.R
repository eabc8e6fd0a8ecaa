# Rscript write.R
# The study of tests/io/conftest.py, from the same formulas.
n <- 24
index <- expand.grid(row = 0:2, column = 0:1, i = 0:(n - 1))
X <- array(with(index, (7 * i^2 + 31 * row * (i + 1) + 17 * column * (i + 3)^2 + 5 * row * column) %% 251), c(3, 2, n))
i <- 0:(n - 1)
subject <- 7 + i %% 6
y <- (X[1, 2, ] - 2 * X[3, 1, ]) / 64 + subject + (i^2 %% 7) / 4
age <- 20 + (5 * i) %% 13
sex <- factor(ifelse(i %% 4 < 2, "F", "M"), levels = c("M", "F"))

saveRDS(list(X = X, y = y, groups = factor(subject, levels = 12:7)), "study.rds")
groups <- subject
helper <- function(x) x + 1
save(X, y, groups, helper, file = "study.RData", compress = "xz")
saveRDS(list(X = lapply(1:n, function(k) X[, , k]), y = y, groups = as.character(subject)),
        "list_of_matrices.rds", compress = "bzip2")
frame <- data.frame(y = y, groups = as.integer(subject), x = t(matrix(X, 6)))
saveRDS(frame, "data_frame.rds", version = 2)
write.csv2(frame, "write_csv2.csv")

study <- list(images = X, score = y, id = subject, Z = X[1:2, 1, ],
              covariates = data.frame(age = age, sex = sex))
save(study, file = "nested.RData")
saveRDS(list(
  falling = 5:1,
  integers = c(1L, NA, 3L),
  factor = factor(c("NA", NA, "007"), exclude = NA_character_),
  deferred = as.character(c(7, NA, 100)),
  latin1 = iconv("Zo\u00eb", "UTF-8", "latin1"),
  dates = as.Date(c("2024-02-29", NA)),
  named = cbind(age = c(1, 2), dose = c(3, 4))
), "oddities.rds")
saveRDS(list(X = 1:1e15, y = y, groups = subject), "huge.rds")

# What real files also hold, and other ways to hold the same study.
d <- data.frame(y = y, groups = subject, age = age)
fit <- glm(y ~ age, data = d)
mixed <- lme4::lmer(y ~ age + (1 | groups), d)
long_formula <- reformulate(paste0("x", 1:1500), "y")
results <- data.frame(z = age, covariates = age)
odd <- list(as.raw(1:3), mean, baseenv(), .BaseNamespaceEnv, compiler::cmpfun(function(a) a + 1))
save(X, d, fit, mixed, long_formula, results, odd, file = "models.RData", compress = "xz")
saveRDS(list(X = X, y = y, groups = subject, odd = odd[-2]), "text.rds", ascii = TRUE)
Tensor <- methods::setClass("Tensor", methods::representation(num_modes = "integer", modes = "integer", data = "array"))
saveRDS(list(X = Tensor(num_modes = 3L, modes = dim(X), data = X), y = y, groups = subject), "tensor.rds")
saveRDS(list(X, y, as.character(subject)), "unnamed.rds")

write.table(cbind(frame, note = 'a "b" c'), "write_table.txt")
write.table(cbind(frame, note = ""), "write_table.tsv", sep = "\t")

named <- array(X, dim(X), list(c("Fz", "Cz", "Pz"), c("alpha", "beta"), NULL))
long <- as.data.frame.table(named, responseName = "power")
names(long)[1:3] <- c("channel", "band", "trial")
long <- cbind(long, y = rep(y, each = 6), groups = rep(subject, each = 6))
male <- as.numeric(sex == "M")
day <- as.Date("2024-01-01") + age
saveRDS(list(
  X = named, y = y, groups = subject,
  shuffled = named[c(3, 1, 2), 2:1, ],
  renamed = array(X, dim(X), list(c("Fz", "Cz", "Oz"), NULL, NULL)),
  each = lapply(1:n, function(k) named[(0:2 + k - 1) %% 3 + 1, , k]),
  partly = cbind(age, age^2, male, age = age * male),
  slashed = data.frame(`waist/hip` = age, male, check.names = FALSE),
  day = day, moment = as.POSIXct(day), visit = factor(day),
  minutes = as.difftime(60 * age, units = "mins"), hours = as.difftime(age, units = "hours"),
  large = ifelse(i < 12, as.character(subject * 1e5), sprintf("%d", subject * 1e5)),
  sex = sex, is_male = sex == "M"
), "named.rds")
saveRDS(long[order(long$band, decreasing = TRUE), ], "long.rds")

# Text that R spells only when it is used, and objects that no study could use.
numbers <- c(0.1 + 0.2, 1 / 3, 1e5, 123456, 1e-4, 1.5e-10, 1e15, -0, -Inf, NA)
options(scipen = 10)
without_exponents <- as.character(c(1e5, 1e-4, 1e15))
options(scipen = 0)
wide <- structure(1:2e9, dim = c(1, 2e9), dimnames = list(NULL, as.character(1:2e9)))
tree <- Reduce(function(branch, leaf) list(branch, leaf), 1:2000, list())
saveRDS(list(
  X = X, y = y, groups = subject, numbers = as.character(numbers),
  without_exponents = without_exponents, integers = as.character(c(100000L, NA)),
  unused = list(1:1e15, 1:1e8, as.character(1:1e8), wide, tree, numeric(1e7), rep("a", 1e4))
), "deferred.rds", compress = "xz")
