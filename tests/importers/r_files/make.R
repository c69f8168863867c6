# Writes the R files beside it: data among compiled functions, as in a fitted model. Run it with Rscript, in this folder.
options(keep.source = FALSE)
state <- new.env()
state$self <- state
inner <- compiler::cmpfun(function(x) { y <- x + 1; if (y > 2) sum(y, y) else y })
# A compiled function as a constant of another starts a new table of repeated calls.
outer <- compiler::cmpfun(eval(bquote(function(x) { for (i in 1:3) x <- .(list(inner))[[1]](x) + x; x })))
environment(inner) <- environment(outer) <- state
state$promise <- (function(unused, ...) environment())(1 + 2, 3)
setClass("Box", representation(content = "array"))
fit <- list(
  fn = outer, env = state, call = quote(f(a, b = 2)), formula = y ~ x, base = baseenv(), stats = asNamespace("stats"),
  builtin = sum, pointer = new("externalptr"), bytes = as.raw(1:5), complex = 1i, gr = inner,
  years = 1990:1994, labels = as.character(1990:1992), sorted = sort(c(3.5, 1.5)), gaps = c(1L, NA), flags = c(TRUE, NA),
  matrix = matrix(1:6 / 2, 2, dimnames = list(c("a", "b"), NULL)), text = "\u00e5l",
  box = new("Box", content = array(1:8, c(2, 2, 2)))
)
saveRDS(fit, "fit-3.rds", compress = "xz")
save(fit, file = "fit-2.RData", version = 2, compress = "bzip2")
