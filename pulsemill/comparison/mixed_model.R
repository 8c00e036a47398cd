# A linear mixed model of tidy.csv. In this folder, run: Rscript mixed_model.R
# It needs the packages lme4 and lmerTest. Edit a copy, since Pulsemill overwrites this file.
suppressPackageStartupMessages(library(lmerTest))

outcome <- ${outcome}
flag <- ${flag}
method <- ${method}
baseline <- ${baseline}
covariate <- ${covariate}  # any column of tidy.csv, or NULL
is_slope <- ${is_slope}  # whether the covariate is a number, such as age, or names groups

tidy <- read.csv("tidy.csv", colClasses = "character", na.strings = "", check.names = FALSE,
                 encoding = "UTF-8")
tidy <- tidy[tidy[["method"]] == method & tidy[[flag]] == "true", ]
# The CSV puts an apostrophe before text that a spreadsheet would run as a formula.
unquote <- function(text) sub("^'", "", text)
data <- data.frame(value = as.numeric(tidy[[outcome]]), subject = tidy[["subject"]],
                   session = tidy[[${session}]], phase = unquote(tidy[["phase"]]), group = "all")
data$session <- ifelse(is.na(data$session), tidy[["recording"]], data$session)

# Fixed effects: phase, the covariate, and their interaction. A slope's covariate is centred.
fixed <- "1"
if (is.null(baseline)) data$phase <- "all" else {
  data$phase <- relevel(factor(data$phase), unquote(baseline))
  fixed <- "phase"
}
if (!is.null(covariate)) {
  data$group <- tidy[[covariate]]
  data <- data[!is.na(data$group), ]
  data$x <- if (is_slope) as.numeric(data$group) - mean(as.numeric(data$group)) else data$group
  fixed <- if (is.null(baseline)) "x" else "phase * x"
}

# Random intercepts, wherever values repeat. Those with phase let the effect differ between subjects
# and between sessions: without them, repeated trials would count as independent people.
random <- character()
seen <- list(seq_len(nrow(data)))
for (term in c("subject", "subject:phase", "subject:group", "subject:group:phase",
               "subject:session", "subject:session:phase")) {
  keys <- do.call(paste, c(data[strsplit(term, ":")[[1]]], sep = "\r"))
  partition <- match(keys, keys)
  if (!any(vapply(seen, identical, NA, partition))) random <- c(random, sprintf("(1 | %s)", term))
  seen <- c(seen, list(partition))
}

# As in Welch's test, groups may differ in variance: all but the least variable get an extra term.
if (!is.null(covariate) && !is_slope) {
  within <- if (is.null(baseline)) "group" else "subject"
  deviation <- data$value - ave(data$value, data[[within]], data$group)
  deviation <- deviation - ave(deviation, data$phase, data$group)
  for (name in names(sort(tapply(deviation, data$group, var)))[-1]) {
    extra <- paste0("extra", length(random))
    data[[extra]] <- as.numeric(data$group == name)
    random <- c(random, sprintf("(0 + %s | subject:phase)", extra))
  }
}

formula <- reformulate(c(fixed, random), "value")
print(formula, showEnv = FALSE)
control <- lmerControl(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")
model <- if (length(random)) lmer(formula, data, control = control) else lm(formula, data)
print(summary(model), correlation = FALSE)
if (fixed != "1") print(anova(model))
