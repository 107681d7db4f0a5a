# Writes escalc.csv: made-up trials, with metafor's effects and variances. Run with metafor 4.8-0.
library(metafor)
set.seed(1)
k <- 24
d <- data.frame(n1 = sample(4:300, k), n2 = sample(4:300, k))
d$m1 <- round(rnorm(k, 10, 1), 2); d$m2 <- round(rnorm(k, 10.5, 1), 2)
d$s1 <- round(runif(k, 2, 5), 2); d$s2 <- round(runif(k, 2, 5), 2)
d$n1[1] <- 4; d$n2[1] <- 2
d$a <- rbinom(k, d$n1, 0.2); d$c <- rbinom(k, d$n2, 0.3)
d$a[2] <- 0; d$c[3] <- 0; d$a[4] <- 0; d$c[4] <- 0
d$a[5] <- d$n1[5]; d$c[6] <- d$n2[6]; d$a[7] <- d$n1[7]; d$c[7] <- d$n2[7]
d$r <- round(runif(k, -0.2, 0.5), 2)
for (measure in c("MD", "SMD", "OR", "RR", "ZCOR")) {
  e <- switch(measure,
    MD = , SMD = escalc(measure, m1i = m1, sd1i = s1, n1i = n1, m2i = m2, sd2i = s2, n2i = n2, data = d),
    OR = , RR = escalc(measure, ai = a, n1i = n1, ci = c, n2i = n2, data = d),
    ZCOR = escalc(measure, ri = r, ni = n1, data = d))
  d[[paste0(measure, "_y")]] <- as.numeric(e$yi); d[[paste0(measure, "_v")]] <- e$vi
}
write.csv(d, "escalc.csv", row.names = FALSE, quote = FALSE)
