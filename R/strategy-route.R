# Each request goes to the best strategy that can answer it.

# Returns the scenario with its `strategy`, and why it was `rerouted`, if a better one could not answer it.
#
# `unlike` says in what way its start is unlike those of the runs, if it is. `refusal` is the error that the steps have
# for its times, if they have one.
route_scenario <- function(fit, scenario, unlike, refusal) {
  ranking <- names(fit[["strategies"]]) %||% "stepwise"
  can_step <- has_steps(fit) && is.null(refusal)
  scenario$strategy <- "stepwise"
  if (ranking[1] == "stepwise" && can_step) {
    return(scenario)
  }
  objection <- call_rust(rust_object, scenario)
  if (can_step && goes_by_steps(fit, objection, unlike)) {
    scenario$rerouted <- if (!is.null(objection)) objection_text(fit, objection)
    return(scenario)
  }
  if (isTRUE(objection$fatal)) {
    if (has_steps(fit)) stop(refusal) else fail_direct(fit, objection_text(fit, objection), objection$kind)
  }
  if (isTRUE(objection$kind %in% c("unlike", if (is.null(fit[["groups"]])) "unknown"))) {
    caution_inaccurate(
      "The fit was not validated for this request.",
      x = paste0(objection_text(fit, objection), "."),
      i = "Add runs like this one."
    )
  }
  scenario$strategy <- if (can_step) ranking[1] else "direct"
  scenario$rerouted <- if (!is.null(refusal) && ranking[1] != "direct") "`times` are not whole steps apart"
  scenario$like_runs <- TRUE
  between <- isTRUE(objection$kind %in% c("between", if (!is.null(fit[["groups"]])) "unknown"))
  scenario["unvalidated"] <- list(c(unlike, if (between) "times between its own")[1])
  scenario
}

# Steps reach between the times and beyond the starts more safely, if they are accurate at all.
goes_by_steps <- function(fit, objection, unlike) {
  if (!is.null(objection) && objection$kind != "between") {
    return(TRUE)
  }
  length(c(objection, unlike)) > 0 && is_accurate(fit, "stepwise")
}

objection_text <- function(fit, objection) {
  direct <- fit$emulator$direct
  place <- objection$place
  input <- ticked(fit$inputs[place])
  variables <- c(fit$states, fit$inputs)
  switch(
    objection$kind,
    fixed = if (place > length(variables)) {
      "`times` begin at another time than the runs did"
    } else {
      paste(ticked(variables[place]), "was", shown(direct$fixed[place]), "in every run, and here it differs")
    },
    later = "`times` reach beyond those of the runs",
    events = "`events` differ from those of the runs",
    changing = paste(input, "was constant within every run, and here it changes"),
    `other forcing` = paste(input, "took the same course in every run, and here it takes another"),
    unlike = paste(if (place > 0) paste("The course of", input) else "The start", "is unlike those of the runs"),
    unknown = "Too few runs have every column at all of `times`, so some results are NA",
    between = "`times` lie between those of the runs"
  )
}

fail_direct <- function(fit, cause, kind = NULL) {
  can_step <- length(fit$states) > 0 && is.null(fit$study$simulator$events)
  runs <- if (identical(kind, "later")) "runs that go on to the last of `times`" else "runs like this one"
  fail_method(
    "This fit emulates whole series directly, and cannot answer this request.",
    x = paste0(cause, "."),
    i = paste0("Fit again to ", runs, if (can_step) ", or with the stepwise strategy", ".")
  )
}

# A blend gains over steps that beat the direct path mostly where they run away, and a posterior does not go there.
for_posterior <- function(fit, scenario) {
  if (scenario$strategy == "blend" && names(fit$strategies)[2] == "stepwise") {
    scenario$strategy <- "stepwise"
  }
  scenario
}

# Only steps can follow an uncertain start. `how` is from `method_request()`.
for_method <- function(fit, scenario, how) {
  if (is.null(how$covariance) || scenario$strategy == "stepwise") {
    return(scenario)
  }
  if (!has_steps(fit) || isTRUE(scenario$off_steps)) {
    fail_direct(fit, "`start_var` needs the stepwise strategy, at whole steps")
  }
  scenario[c("strategy", "rerouted")] <- list("stepwise", "`start_var` is given")
  scenario
}
