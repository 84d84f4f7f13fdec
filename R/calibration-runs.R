# More simulator runs where the posterior lies.

# At this ratio to the noise, the emulator's error widens no interval by more than 5%.
small_error <- 0.3

can_run <- function(fit) {
  is.function(fit[["simulator"]]$fun) || inherits(fit, c("dynemu_pilot_fit", "dynemu_run_fit"))
}

# Returns the `fit` with its new runs, one that holds `near` the posterior, and the runs `spent`. If it has sampled
# that, it has the `posterior_parts()` too.
learn_near_posterior <- function(fit, problem, runs, draws) {
  if (!can_run(fit)) {
    fail_method(
      "This fit has no simulator to run, so `runs` must be 0.",
      i = "Make the runs that `suggest_runs(post)` proposes, and fit again with them too."
    )
  }
  source <- wave_source(fit, problem, runs)
  if (is.null(source)) {
    return(add_steps_near_posterior(fit, problem, runs))
  }
  found <- if (is_accurate(fit)) sample_posterior(fit, problem, draws)
  if (length(found) && found$strength <= small_error) {
    return(c(found, list(fit = fit, spent = 0)))
  }
  found <- follow_posterior(source, problem, source$budget, draws, count_threads(fit$control$threads))
  found[c("near", "spent")] <- list(found$fit, source$spent())
  # An accurate fit answers for more than the posterior's region.
  if (is_accurate(fit)) replace(found, "fit", list(fit)) else found
}

# A source of whole runs with its `budget` of them, or NULL if `runs` buy too few, or single steps are all that can be
# had.
wave_source <- function(fit, problem, runs) {
  if (inherits(fit, "dynemu_run_fit")) {
    ledger <- open_run_ledger(fit$study$run, fit$work)
    known <- count_made(fit$work)
    source <- run_source(ledger, problem)
    # Those that an interrupted call left in the checkpoint count too.
    budget <- length(source$stored) + runs - (count_made(ledger) - known)
    return(c(source, list(budget = budget, spent = function() count_made(ledger) - known)))
  }
  inputs <- problem$unknowns$inputs
  is_forced <- is_table(inputs) || !all(vapply(inputs, is_number, TRUE))
  source <- if (inherits(fit, "dynemu_pilot_fit") && !is_forced) pilot_source(fit, problem, runs)
  if (!is.null(source) && runs %/% source$price >= 2 * least_wave_runs(problem)) {
    c(source, budget = runs %/% source$price)
  }
}

# In rounds, each of which fits again.
add_steps_near_posterior <- function(fit, problem, runs) {
  learnt <- list(fit = fit, near = fit, spent = 0)
  while (learnt$spent < runs) {
    found <- sample_posterior(learnt$near, problem, 256)
    if (found$strength <= small_error) {
      break
    }
    before <- learnt$spent
    draws <- some_draws(found$draws)
    count <- min(runs - before, max(ceiling(before / 2), 8 * length(problem$unknowns$point), 30))
    # The fit's accuracy over all its ranges is beside the point here, and the posterior has its own warning.
    learnt <- suppressWarnings(
      add_runs_near(
        learnt$fit,
        learnt,
        problem,
        draws[sample.int(nrow(draws), 64), , drop = FALSE],
        count,
        runs - before
      ),
      classes = c("dynemu_warning_inaccurate", "dynemu_warning_input")
    )
    if (learnt$spent == before) {
      break
    }
  }
  learnt
}

# One round: about `count` runs around `draws`, and never more than are `left`. Returns the new `learnt`.
add_runs_near <- function(fit, learnt, problem, draws, count, left) UseMethod("add_runs_near")

# nolint start: object_name_linter, object_length_linter.

#' @export
add_runs_near.dynemu_box_fit <- function(fit, learnt, problem, draws, count, left) {
  before <- count_runs(fit)
  shares <- diff(round(seq(0, count, length.out = 7)))
  for (k in which(shares > 0)) {
    scenario <- unknowns_scenario(fit, problem$unknowns, problem$times, draws[k, , drop = FALSE])
    scenario$shape <- lapply(scenario$shape, `[`, 1:2)
    fit$refinement <- log_round(fit$refinement, fit, scenario)
    fit <- add_rounds(fit, scenario, shares[k], shares[k], vouched = count_runs(fit) > before || learnt$spent > 0)
  }
  list(fit = fit, near = fit, spent = learnt$spent + count_runs(fit) - before)
}

# Single steps are placed around solves from the posterior. The newest of those are kept unseen, to set the band
# there, and join the pilots in the next round. A direct emulator learns from whole solves there.
#' @export
add_runs_near.dynemu_pilot_fit <- function(fit, learnt, problem, draws, count, left) {
  ledger <- new_ledger(resumed_study(fit), fit$work)
  scenario <- unknowns_scenario(fit, problem$unknowns, problem$times, draws)
  price <- function(solve) solve_price(fit, solve)
  spent <- 0
  if (learnt$spent == 0 && price(ledger$pilots[[1]]) <= left / 4) {
    check_same_pilot(ledger)
    spent <- price(ledger$pilots[[1]])
  }
  solves <- min(count, (left - spent) %/% price(ledger$pilots[[1]]), nrow(draws))
  if (scenario$strategy != "stepwise" && (solves > 0 || !has_steps(fit))) {
    solve_whole(ledger, scenario$history[seq_len(solves), , drop = FALSE])
    refitted <- new_pilot_fit(ledger, weigh_solves(ledger, kept_steps(ledger, fit)), length(fit$work$failed))
    return(list(fit = refitted, near = refitted, spent = learnt$spent + spent + solves * price(ledger$pilots[[1]])))
  }
  guides <- learnt$guides
  unseen <- learnt$unseen
  if (5 * price(scenario) <= (left - spent) / 2 && max(scenario$steps) > 0) {
    pilots <- ledger$pilots
    near <- succeeded(solve_paths(ledger, "pilots", scenario, 1:5))
    spent <- spent + 5 * price(scenario)
    if (length(near) > 2) {
      ledger$pilots <- c(pilots, unseen, near[1])
      guides <- c(unseen, near[1], utils::head(guides, 1))
      unseen <- near[-1]
    }
  }
  count <- min(count, left - spent)
  check_runs_allowed(length(ledger$steps) + count)
  run_steps_near(ledger, guides %||% ledger$pilots, fit$emulator, scenario$history, count)
  latest <- list(emulator = fit$emulator, chosen = fit$work$chosen)
  latest <- fit_round(ledger, latest, rescale = !is_accurate(fit, "stepwise"))
  as_fit <- function(failures) new_pilot_fit(ledger, weigh_solves(ledger, validate_round(ledger, latest)), failures)
  refitted <- near_fit <- as_fit(length(fit$work$failed))
  if (length(unseen)) {
    ledger$unseen <- unseen
    near_fit <- as_fit(length(ledger$failed))
  }
  list(fit = refitted, near = near_fit, spent = learnt$spent + spent + count, guides = guides, unseen = unseen)
}

# nolint end
