# The problems of `generated.R`. Each is a function that draws its data from R's random numbers.

## Records: a family returns so many rows of `y` and its inputs.

# Gaussian noise of unit variance, each value of which keeps this share of the one before.
coloured <- function(rows, keep) c(stats::filter(rnorm(rows, sd = sqrt(1 - keep^2)), keep, "recursive"))

# Levels between -1 and 1, each held for about `hold` rows.
staircase <- function(rows, hold) runif(rows + 1, -1, 1)[1 + cumsum(runif(rows) < 1 / hold)]

showers <- function(rows) (coloured(rows, 0.5) > 0.3) * rgamma(rows, 0.7, scale = 8)

evaporation <- function(rows, year) pmax(1.5 + 1.3 * sin(2 * pi * seq_len(rows) / year) + 0.3 * coloured(rows, 0.5), 0)

# A linear system with these weights for its own past, and for the input's from the row before.
respond <- function(u, own, input) {
  padded <- stats::filter(c(numeric(length(input)), u), c(0, input), sides = 1)
  c(stats::filter(tail(c(padded), length(u)), own, "recursive"))
}

# The states from `start` on, a row each. `step` takes a state and its row's number.
iterate <- function(start, rows, step) {
  states <- matrix(start, rows, length(start), byrow = TRUE)
  for (row in seq_len(rows - 1)) {
    states[row + 1, ] <- step(states[row, ], row)
  }
  states
}

measured <- function(y, share, keep = 0) y + share * sd(y) * coloured(length(y), keep)

runoff_record <- function(rows) {
  rain <- showers(rows)
  demand <- evaporation(rows, 120)
  stores <- iterate(c(40, 5), rows, function(x, row) {
    spilt <- rain[row] * min(x[1] / 90, 1)^2
    c(x[1] + rain[row] - spilt - demand[row] * x[1] / 70, 0.75 * x[2] + spilt + 0.05)
  })
  data.frame(y = 0.25 * stores[, 2] * exp(0.06 * coloured(rows, 0.5)), rain, demand)
}

well_record <- function(rows, memory = 40) {
  rain <- showers(rows)
  demand <- evaporation(rows, 4 * memory)
  recharge <- respond(rain - 1.2 * demand, 0.7, 0.3)
  data.frame(y = 12 + measured(respond(recharge, 1 - 1 / memory, 0.01), 0.1, 0.8), rain, demand)
}

record_families <- list(
  arx = function(rows) {
    u <- coloured(rows, 0.5)
    data.frame(y = respond(u, c(1.3, -0.55), c(0.6, 0.3)) + respond(rnorm(rows), c(1.3, -0.55), 0.15), u)
  },
  output_error = function(rows) {
    u <- staircase(rows, 6)
    data.frame(y = measured(respond(u, c(1.6, -0.68), c(0, 0.05, 0.03)), 0.2, 0.7), u)
  },
  hammerstein = function(rows) {
    u <- staircase(rows, 4)
    data.frame(y = measured(respond(tanh(3 * u) + 0.6 * u^2, c(1.2, -0.4), c(0.1, 0.1)), 0.05), u)
  },
  wiener = function(rows) {
    u <- coloured(rows, 0.6)
    inner <- respond(u, c(1.4, -0.6), c(0.15, 0.1))
    data.frame(y = measured(plogis(2 * inner - 0.5), 0.05), u)
  },
  spring = function(rows) {
    u <- 0.5 * coloured(rows, 0.6)
    motion <- iterate(c(0, 0), rows, function(x, row) {
      for (part in 1:10) {
        x[2] <- x[2] + 0.05 * (u[row] - 0.3 * x[2] - x[1] - 1.5 * x[1]^3)
        x[1] <- x[1] + 0.05 * x[2]
      }
      x
    })
    data.frame(y = measured(motion[, 1], 0.04), u)
  },
  overflow = function(rows) {
    u <- 1 + 0.9 * staircase(rows, 12)
    levels <- iterate(c(1, 1), rows, function(x, row) {
      out <- 0.3 * sqrt(x)
      pmin(pmax(x + c(0.3 * u[row], out[1]) - out, 0), c(2.2, 1.5))
    })
    data.frame(y = pmin(measured(levels[, 2], 0.03), 1.45), u)
  },
  clipped = function(rows) {
    u <- coloured(rows, 0.8)
    data.frame(y = pmax(measured(respond(u, c(1.5, -0.6), c(0.06, 0.04)), 0.05), -0.6), u)
  },
  # A loose controller keeps the carriage near its targets, and the record has the force that it applied.
  friction = function(rows) {
    target <- staircase(rows, 20)
    dither <- 0.3 * coloured(rows, 0.5)
    force <- function(place, speed, row) target[row] - place - speed + dither[row]
    motion <- iterate(c(0, 0), rows, function(x, row) {
      speed <- 0.9 * x[2] + 0.2 * (force(x[1], x[2], row) - 0.15 * tanh(8 * x[2]))
      c(x[1] + 0.2 * speed, speed)
    })
    data.frame(y = measured(motion[, 1], 0.005), u = force(motion[, 1], motion[, 2], seq_len(rows)))
  },
  runoff = runoff_record,
  well = well_record,
  # The experiment plays one input three times, and the test rows have another.
  repeated = function(rows) {
    known <- rows - record_test_rows
    u <- c(rep_len(coloured(known %/% 3, 0.7), known), coloured(record_test_rows, 0.7))
    state <- iterate(0, rows, function(x, row) 0.85 * x - 0.15 * tanh(2 * x)^2 + 0.3 * u[row])
    data.frame(y = measured(state[, 1], 0.08), u)
  },
  drifting = function(rows) {
    u <- staircase(rows, 5)
    age <- seq_len(rows) / rows
    state <- iterate(0, rows, function(x, row) (0.8 + 0.04 * age[row]) * x + (0.3 + 0.05 * age[row]) * u[row])
    data.frame(y = measured(state[, 1] + 0.15 * age, 0.05), u)
  },
  # A logger loses the input for three rows at a time, but not in the latest rows.
  lost_inputs = function(rows) {
    u <- coloured(rows, 0.3)
    y <- measured(respond(u + 0.3 * u^2, c(1.1, -0.35), c(0.3, 0.1)), 0.05)
    known <- rows - record_test_rows
    data.frame(y, u = replace(u, outer(sample(known - 55, known %/% 50), 0:2, `+`), NA))
  },
  autoregression = function(rows) data.frame(y = respond(rnorm(rows), c(1.35, -0.7), 1)),
  ricker = function(rows) {
    data.frame(y = measured(iterate(0.5, rows, function(x, row) x * exp(2.6 * (1 - x) + rnorm(1, 0, 0.05)))[, 1], 0.02))
  },
  threshold = function(rows) {
    step <- function(x, row) c(rnorm(1, 0, 0.4) + if (x[2] < 0) 0.5 + 0.8 * x[1] else 1.1 * x[1] - 0.9 * x[2], x[1])
    data.frame(y = iterate(c(0, 0), rows, step)[, 1])
  }
)

record_test_rows <- 600

# The output is known in one training row of `every`, among them the last, and in all test rows.
record_problem <- function(family, rows, every = 1) {
  force(family)
  force(rows)
  function() {
    all <- family(rows + record_test_rows)
    all$y[setdiff(seq_len(rows - 1), sample(rows, rows %/% every))] <- NA
    list(table = all, known = rows)
  }
}

record_problems <- local({
  at_lengths <- function(lengths, suffix) {
    problems <- Map(record_problem, record_families, rep_len(lengths, length(record_families)))
    setNames(problems, paste0(names(problems), suffix))
  }
  c(
    at_lengths(c(150, 250, 400, 300, 350), "_short"),
    at_lengths(c(1000, 2500, 1500, 1200, 4000, 1000, 2200), "_long"),
    runoff_1_in_5 = record_problem(runoff_record, 2000, 5),
    well_1_in_7 = record_problem(well_record, 2500, 7),
    well_1_in_20 = record_problem(function(rows) well_record(rows, 90), 4000, 20)
  )
})

## Saved runs: `run` returns one run's table, and the other fields are the roles of its columns.

solved <- function(start, times, slopes) {
  as.data.frame(deSolve::ode(start, times, function(t, x, parms) list(slopes(t, x)), NULL, rtol = 1e-10, atol = 1e-12))
}

saved_problem <- function(runs, states, inputs, run, outputs = NULL) {
  function() {
    list(
      train = replicate(runs, run(), simplify = FALSE),
      test = replicate(20, run(), simplify = FALSE),
      roles = list(states = states, inputs = inputs, outputs = outputs)
    )
  }
}

saved_problems <- list(
  pendulum = saved_problem(20, c("angle", "speed"), "drag", function() {
    drag <- runif(1, 0.1, 0.5)
    start <- c(angle = runif(1, 1, 2.8), speed = runif(1, -0.5, 0.3))
    cbind(solved(start, 0:50 / 4, function(t, x) c(x[2], -sin(x[1]) - drag * x[2])), drag)
  }),
  # The rows crowd where the fuel ignites, as an adaptive solver's do.
  ignition = saved_problem(24, c("heat", "fuel"), "loss", function() {
    loss <- runif(1, 0.05, 0.2)
    start <- c(heat = runif(1, 0, 0.1), fuel = runif(1, 0.8, 1))
    slopes <- function(t, x) c(1, -1) * 0.1 * x[2] * exp(9 * x[1] / (1 + x[1])) - c(loss * x[1], 0)
    fine <- solved(start, 0:600 / 100, slopes)
    travelled <- fine$time / 6 + 1 - fine$fuel / fine$fuel[1]
    cbind(fine[!duplicated(floor(25 * travelled)), ], loss)
  }),
  # Only the last of three bodies in a row is saved.
  hidden = saved_problem(20, "far", c("contact", "power"), function() {
    contact <- runif(1, 0.15, 0.35)
    power <- 1 + staircase(60, 6)
    bodies <- iterate(numeric(3), 60, function(x, row) {
      x + contact * (c(power[row], x[1:2]) - x) - c(0, 0, 0.05 * x[3]^2)
    })
    data.frame(time = 0:59, far = bodies[, 3], contact, power)
  }),
  stores = saved_problem(24, c("soil", "river"), c("depth", "channel", "rain"), outputs = "flow", function() {
    sizes <- exp(runif(2, log(c(60, 15)), log(c(600, 120))))
    rain <- showers(50)
    release <- function(river) river * (river / sizes[2])^2 / (1 + (river / sizes[2])^2)
    stores <- iterate(sizes * runif(2, 0.3, 0.5), 50, function(x, row) {
      kept <- (sizes[1] - x[1]) * -expm1(-rain[row] / sizes[1])
      c(0.99 * x[1] + kept, x[2] + rain[row] - kept + 0.01 * x[1] - release(x[2]))
    })
    data.frame(
      time = 0:49, soil = stores[, 1], river = stores[, 2], depth = sizes[1], channel = sizes[2], rain,
      flow = release(stores[, 2])
    )
  }),
  conserved = saved_problem(20, c("substrate", "enzyme", "complex", "product"), "turnover", function() {
    turnover <- runif(1, 0.5, 1.5)
    start <- c(substrate = runif(1, 1, 3), enzyme = runif(1, 0.3, 0.6), complex = 0, product = 0)
    slopes <- function(t, x) c(-1, -1, 1, 0) * (3 * x[1] * x[2] - 0.5 * x[3]) + c(0, 1, -1, 1) * turnover * x[3]
    cbind(solved(start, 0:40 / 4, slopes), turnover)
  }),
  printed = saved_problem(20, c("cells", "sugar"), "dilution", function() {
    dilution <- runif(1, 0.1, 0.3)
    slopes <- function(t, x) c(1, -2) * 0.6 * x[1] * x[2] / (1.5 + x[2]) + dilution * (c(0, 8) - x)
    path <- solved(c(cells = runif(1, 0.1, 0.6), sugar = runif(1, 4, 8)), 0:50 / 2, slopes)
    cbind(signif(path, 3), dilution)
  }),
  unsaved_forcing = saved_problem(20, "algae", c("growth", "grazing"), function() {
    rates <- runif(2, c(0.4, 0.1), c(0.8, 0.25))
    light <- function(t) 1 + 0.6 * sin(t / 3) + 0.3 * sin(0.9 * t + 1)
    slopes <- function(t, x) rates[1] * light(t) * x / (1 + x) - rates[2] * x
    cbind(solved(c(algae = runif(1, 0.5, 2)), 0:60 / 2, slopes), growth = rates[1], grazing = rates[2])
  }),
  random = saved_problem(30, "count", "birth", function() {
    birth <- runif(1, 0.25, 0.5)
    step <- function(x, row) x + rpois(1, birth * x) - rbinom(1, x, 0.1 + x / 1e4)
    data.frame(time = 0:39, count = iterate(round(runif(1, 100, 400)), 40, step)[, 1], birth)
  })
)

## Ensembles: saved runs in which many parameters differ, and the table lacks most states.

# A one-row table with a value from each range. One that spans a decade is drawn on a log scale.
drawn <- function(...) {
  draw <- function(ends) {
    wide <- ends[1] > 0 && ends[2] >= 10 * ends[1]
    if (wide) exp(runif(1, log(ends[1]), log(ends[2]))) else runif(1, ends[1], ends[2])
  }
  as.data.frame(lapply(list(...), draw))
}

# `run` takes a row of parameters, and returns the times, the `states` and any `forcings`.
ensemble_problem <- function(runs, states, ranges, run, forcings = NULL, replicates = 1) {
  function() {
    settings <- function(count) replicate(count, do.call(drawn, ranges), simplify = FALSE)
    tables <- function(settings) lapply(settings, function(p) cbind(run(p), p))
    list(
      train = tables(rep(settings(runs / replicates), replicates)),
      test = tables(settings(40)),
      roles = list(states = states, inputs = c(names(ranges), forcings))
    )
  }
}

# The same in every run, and in every draw of a problem.
one_season <- local({
  day <- 1:100
  warmth <- 0.6 + 0.4 * sinpi(day / 100) + 0.1 * sin(day^1.3)
  list(rain = pmax(9 * sin(day^1.5 / 7) * cos(day / 3.1), 0), warmth = warmth)
})

pasture <- function(p, rain, warmth) {
  states <- iterate(c(0.02, 0, 0.7 * p$store), length(rain), function(x, day) {
    stress <- min(x[3] / (p$onset * p$store), 1)
    cover <- p$growth * warmth[day] * stress * x[1] * (1 - x[1] / p$densest) - (day > p$ripe) * p$decline * x[1]
    used <- p$thirst * warmth[day] * stress * x[1]
    c(x[1] + cover, x[2] + p$yield * used, min(x[3] + rain[day] * (1 - p$shed) - used - 0.01 * x[3], p$store))
  })
  data.frame(time = seq_along(rain), cover = states[, 1], mass = states[, 2], soil = states[, 3])
}

pasture_ranges <- list(
  growth = c(0.12, 0.25), densest = c(0.7, 1), decline = c(0.03, 0.1), ripe = c(60, 85), thirst = c(4, 7),
  yield = c(1, 2), store = c(60, 160), onset = c(0.3, 0.7), shed = c(0, 0.3)
)

cascade <- function(p, rain) {
  stores <- iterate(c(0.3 * p$depth, 1, 1, 5), length(rain), function(x, day) {
    spilt <- rain[day] * min(x[1] / p$depth, 1)^p$shape
    quick <- (1 - p$quick) * x[2:3] + c(0.7 * spilt, p$quick * x[2])
    c(0.97 * x[1] + rain[day] - spilt, quick, 0.96 * x[4] + 0.3 * spilt)
  })
  data.frame(time = seq_along(rain), flow = p$quick * stores[, 3] + 0.04 * stores[, 4], rain)
}

cascade_ranges <- list(depth = c(30, 300), shape = c(0.5, 3), quick = c(0.2, 0.8))
plume_ranges <- list(drift = c(0.3, 0.7), mixing = c(0.3, 1), loss = c(0, 0.1))

ensemble_problems <- list(
  outbreak = ensemble_problem(
    60, c("ill", "cases"),
    list(spread = c(0.35, 0.7), onset = c(0.2, 0.5), cure = c(0.15, 0.25), day = c(20, 50), cut = c(0.4, 0.9)),
    function(p) {
      path <- solved(c(open = 1, latent = 1e-3, ill = 0), 0:40 * 3, function(t, x) {
        caught <- p$spread * (1 - (1 - p$cut) * plogis(t - p$day)) * x[1] * x[3]
        c(-caught, caught - p$onset * x[2], p$onset * x[2] - p$cure * x[3])
      })
      data.frame(path[c("time", "ill")], cases = 1 - path$open)
    }
  ),
  village = ensemble_problem(
    120, c("ill", "cases"), list(spread = c(0.3, 0.7), cure = c(0.1, 0.25), guests = c(0.1, 1)), replicates = 2,
    function(p) {
      people <- iterate(c(3000, 15), 60, function(x, day) {
        caught <- rbinom(1, x[1], -expm1(-p$spread * (x[2] + p$guests) / 3000))
        x + c(-caught, caught - rbinom(1, x[2], p$cure))
      })
      data.frame(time = 0:59, ill = people[, 2], cases = 3000 - people[, 1])
    }
  ),
  pasture = ensemble_problem(80, c("cover", "mass", "soil"), pasture_ranges, function(p) {
    pasture(p, one_season$rain, one_season$warmth)[seq(1, 100, 3), ]
  }),
  new_seasons = ensemble_problem(70, c("cover", "mass", "soil"), pasture_ranges[c(1, 5:7)], function(p) {
    rain <- runif(1, 0.5, 1.3) * showers(100)
    warmth <- one_season$warmth * (1 + 0.1 * rnorm(1) + 0.1 * coloured(100, 0.8))
    cbind(pasture(modifyList(lapply(pasture_ranges, mean), p), rain, warmth), rain, warmth)
  }, c("rain", "warmth")),
  one_year = ensemble_problem(35, "flow", cascade_ranges, function(p) cascade(p, one_season$rain), "rain"),
  new_years = ensemble_problem(50, "flow", cascade_ranges, function(p) cascade(p, showers(80)), "rain"),
  kinetics = ensemble_problem(
    50, "blood", list(uptake = c(0.2, 3), out = c(0.1, 1), back = c(0.03, 0.5), most = c(1, 4), half = c(0.5, 8)),
    function(p) {
      solved(c(gut = 10, blood = 0, tissue = 0), c(0, 0.25 * 1.25^(0:22)), function(t, x) {
        flows <- c(p$uptake * x[1], p$out * x[2] - p$back * x[3])
        c(-flows[1], flows[1] - flows[2] - p$most * x[2] / (p$half + x[2]), flows[2])
      })[c("time", "blood")]
    }
  ),
  few_runs = ensemble_problem(
    16, "angle", list(drag = c(0.15, 0.4), stiffness = c(0.9, 1.3), push = c(0.2, 0.6), idle = c(0, 1)),
    function(p) {
      slopes <- function(t, x) c(x[2], p$push - p$drag * x[2] - p$stiffness * sin(x[1]))
      solved(c(angle = 0, speed = 0), 0:50 / 4, slopes)[1:2]
    }
  ),
  plume = ensemble_problem(30, paste0("cell", 1:30), plume_ranges, function(p) {
    slopes <- function(t, x) p$mixing * diff(c(1, x, x[30]), differences = 2) - p$drift * diff(c(1, x)) - p$loss * x^2
    solved(setNames(numeric(30), paste0("cell", 1:30)), 0:30 * 2, slopes)
  })
)

## Pilots: the parts of an `ode()` call, with a range for each start and parameter that varies.

pilot_problem <- function(start, times, inputs, model, events = NULL) {
  function() list(model = model, start = start, times = times, inputs = inputs, events = events)
}

pilot_problems <- list(
  vector_borne = pilot_problem(
    list(people = c(1e-6, 1e-5), immune = 0, insects = 0), seq(0, 240, 2), list(bites = c(0.25, 0.4)),
    function(t, x, p) {
      caught <- p[["bites"]] * x[[3]] * (1 - x[[1]] - x[[2]])
      list(c(caught - 0.12 * x[[1]], 0.12 * x[[1]], p[["bites"]] * x[[1]] * (1 - x[[3]]) - 0.15 * x[[3]]))
    }
  ),
  waning = pilot_problem(
    list(open = c(0.9, 0.99), ill = c(1e-5, 1e-4)), seq(0, 500, 4), list(spread = c(0.4, 0.55), waning = c(3e-3, 5e-3)),
    function(t, x, p) {
      caught <- p[["spread"]] * x[[1]] * x[[2]]
      list(c(p[["waning"]] * (1 - sum(x)) - caught, caught - 0.2 * x[[2]]))
    }
  ),
  invasion = pilot_problem(
    list(native = c(0.7, 1), invader = c(1e-7, 1e-6)), 0:80, list(growth = c(0.5, 0.8), overlap = c(0.3, 0.5)),
    function(t, x, p) list(x * c(0.4, p[["growth"]]) * (1 - x - c(1.2, p[["overlap"]]) * rev(x)))
  ),
  influenza = pilot_problem(
    list(target = 4e8, infected = 0, virus = c(0.05, 0.5)), 0:80 / 8, list(entry = c(2e-5, 3e-5), clearing = c(2.5, 4)),
    function(t, x, p) {
      entered <- p[["entry"]] * x[[1]] * x[[3]]
      list(c(-entered, entered - 4 * x[[2]], 0.012 * x[[2]] - p[["clearing"]] * x[[3]]))
    }
  ),
  regrowth = pilot_problem(
    list(bacteria = c(1e6, 1e7), drug = c(8, 12)), 0:96 / 2, list(killing = c(2, 2.6), clearing = c(0.2, 0.3)),
    function(t, x, p) {
      list(x * c(0.9 * (1 - x[[1]] / 1e9) - p[["killing"]] * x[[2]] / (2 + x[[2]]), -p[["clearing"]]))
    }
  ),
  fed_batch = pilot_problem(
    list(yeast = c(0.1, 0.3), sugar = c(4, 6)), 0:96 / 2, list(uptake = c(0.35, 0.5)),
    function(t, x, p) list(c(1, -2) * p[["uptake"]] * x[[1]] * x[[2]] / (0.8 + x[[2]]) - c(0.05 * x[[1]], 0)),
    events = list(data = data.frame(var = "sugar", time = c(16, 26, 36), value = 5, method = "add"))
  ),
  # The gut empties over decades, and a short pulse fills it again.
  meals = pilot_problem(
    list(gut = c(0.5, 1.5), blood = 0), 0:72 / 2, list(emptying = c(1.2, 2), most = c(0.3, 0.5)),
    function(t, x, p) {
      taken <- p[["emptying"]] * x[[1]]
      list(c(3 * exp(-4 * (t %% 12 - 9)^2) - taken, taken - p[["most"]] * x[[2]] / (0.5 + x[[2]])))
    }
  ),
  saturating = pilot_problem(
    list(parent = c(5, 10), metabolite = 0), 0:60 / 2, list(first = c(0.6, 1), second = c(0.3, 0.5)),
    function(t, x, p) {
      rates <- c(p[["first"]], p[["second"]]) * x / (c(0.2, 0.6) + x)
      list(c(-rates[[1]], rates[[1]] - rates[[2]]))
    }
  ),
  brusselator = pilot_problem(
    list(x = c(0.8, 1.5), y = c(1.5, 2.5)), 0:100 / 5, list(feed = c(2.3, 2.8)),
    function(t, x, p) list(c(1 - x[[1]], 0) + c(1, -1) * (x[[1]]^2 * x[[2]] - p[["feed"]] * x[[1]]))
  ),
  river_oxygen = pilot_problem(
    list(waste = c(8, 14), oxygen = c(6, 9)), 0:80 / 8, list(decay = c(0.3, 0.6), airing = c(0.4, 0.8)),
    function(t, x, p) {
      used <- p[["decay"]] * x[[1]] * x[[2]] / (1 + x[[2]])
      list(c(1 - used, p[["airing"]] * (9 - x[[2]]) - used + 2 * sin(2 * pi * t)), demand = used)
    }
  )
)
