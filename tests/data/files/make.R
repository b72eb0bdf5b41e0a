# Writes the R files that the tests read: Rscript make.R (R 4).
panel <- data.frame(
  id = c("01", "01", "1", "NA"),
  day = as.Date(c("2020-01-31", "2020-02-29", "2020-01-31", "2020-02-29")),
  x = c(0.1, NA, 1 / 3, 4),
  count = c(1L, NA, 3L, 4L),
  flag = c(TRUE, FALSE, NA, TRUE),
  town = c("Zürich", NA, "Oslo", "Oslo"),
  health = factor(c("poor", "good", NA, "fair"), c("poor", "fair", "good"), ordered = TRUE)
)
attr(panel$x, "label") <- "Investment"
panel$union <- structure(
  c(0, 1, 1, 0), labels = c(no = 0, yes = 1), class = c("haven_labelled", "vctrs_vctr", "double")
)
other <- data.frame(a = 1:2)
remark <- "not a data frame"
saveRDS(panel, "panel.rds")
save(remark, panel, other, file = "two.RData")
