# Writes plm_reference.csv, with plm 2.6-2: Rscript plm_reference.R, from this folder.
library(plm)
d <- read.csv("../../reference/data/open/produc.csv")
samples <- list(
  full = d,
  ragged = d[d$year >= 1970 + d$region %% 4 * 2 & d$year <= 1986 - d$region %% 3, ],
  gaps = d[(d$region + d$year) %% 5 != 0, ]
)
models <- c(within = "within", pooled = "pooling", between = "between", first_difference = "fd",
            g2sls = "random", ec2sls = "random")
effects <- c(entity = "individual", time = "time", twoway = "twoways")
cases <- expand.grid(effects = names(effects), estimator = names(models), sample = names(samples),
                     stringsAsFactors = FALSE)
cases <- subset(cases, effects == "entity" | estimator == "within" |
                  (effects == "time" & estimator %in% c("between", "g2sls", "ec2sls")))
# plm's differences span gaps, and ours do not.
cases <- subset(cases, sample != "gaps" | estimator != "first_difference")
figures <- t(apply(cases, 1, function(case) {
  estimator <- case[["estimator"]]
  fit <- plm(log(gsp) ~ log(emp) + log(pc) + unemp | log(hwy) + log(water) + log(util) + log(pc),
             samples[[case[["sample"]]]], index = c("state", "year"), model = models[[estimator]],
             effect = effects[[case[["effects"]]]],
             inst.method = if (estimator == "ec2sls") "baltagi" else "bvk")
  clustered <- if (estimator %in% c("between", "ec2sls")) NA else diag(vcovHC(fit))[["log(emp)"]]
  c(estimate = coef(fit)[["log(emp)"]], classical = sqrt(diag(vcov(fit))[["log(emp)"]]),
    clustered = sqrt(clustered))
}))
write.csv(cbind(cases, signif(figures, 11)), "plm_reference.csv", row.names = FALSE, quote = FALSE)
