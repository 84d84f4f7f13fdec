# Test systems for the demo, the tests and the benchmarks. Each has a deSolve-style model, the ranges of
# its states, a start and the times of its path.

new_system <- function(slopes, states, start, end, dt = 0.01) {
  list(
    model = function(t, state, parms) list(slopes(state)),
    states = states,
    start = stats::setNames(start, names(states)),
    times = seq(0, end, by = dt),
    dt = dt
  )
}

true_path <- function(system, times = system$times) {
  solution <- deSolve::ode(system$start, times, system$model, NULL, rtol = 1e-13, atol = 1e-13, maxsteps = 1e6)
  solution[, -1, drop = FALSE]
}

# The three systems of Heo (2025).
paper_systems <- list(
  lotka_volterra = new_system(
    function(x) c(1.5 * x[1] * (1 - x[1] / 10 - x[2]), x[2] * (1.5 * x[1] - 2)),
    list(P = c(0, 5), C = c(0, 5)),
    c(1, 2),
    30
  ),
  duffing = new_system(
    function(x) c(x[2], -x[1] - x[1]^3 - 0.1 * x[2]),
    list(x = c(-1, 1), v = c(-1, 1)),
    c(1, 0),
    30
  ),
  lorenz = new_system(
    function(x) c(x[2] * x[3] - 8 / 3 * x[1], 10 * (x[3] - x[2]), x[2] * (28 - x[1]) - x[3]),
    list(X = c(-10, 10), Y = c(-10, 10), Z = c(-10, 10)),
    c(-1, -1, -1),
    25
  )
)

reference_systems <- c(
  paper_systems,
  list(
    van_der_pol = new_system(
      function(x) c(x[2], 5 * x[2] * (1 - x[1]^2) - x[1]),
      list(x = c(-2.5, 2.5), v = c(-8, 8)),
      c(1, 1),
      30
    ),
    pendulum = new_system(
      function(x) c(x[2], -9.81 * sin(x[1]) - 0.1 * x[2]),
      list(angle = c(-3, 3), speed = c(-6, 6)),
      c(2.5, 0),
      20
    ),
    rosenzweig_macarthur = new_system(
      function(x) c(x[1] * (1 - x[1] / 4), -0.5 * x[2]) + c(-1, 1) * x[1] * x[2] / (1 + x[1]),
      list(prey = c(0, 4), predator = c(0, 3.5)),
      c(2, 1),
      30
    )
  )
)

# Terms that saturate are the hard case for a stationary kernel.
saturating_systems <- list(
  monod_chemostat = new_system(
    function(x) c(0.3 * (4 - x[1]), -0.3 * x[2]) + c(-2, 1) * x[2] * x[1] / (0.8 + x[1]),
    list(substrate = c(0, 4.5), biomass = c(0, 2.2)),
    c(3.5, 0.2),
    25
  ),
  hill_toggle = new_system(
    function(x) 3 / (1 + rev(x)^2) - x,
    list(u = c(0, 3.2), v = c(0, 3.2)),
    c(0.6, 0.3),
    20
  ),
  hill_repressilator = new_system(
    function(x) 4 / (1 + x[c(3, 1, 2)]^3) - x,
    list(a = c(0, 3.2), b = c(0, 3.2), c = c(0, 3.2)),
    c(0.5, 1, 2.5),
    20
  ),
  holling_three = new_system(
    function(x) c(x[1] * (1 - x[1] / 5), -0.6 * x[2]) + c(-1, 1) * x[2] * x[1]^2 / (1 + x[1]^2),
    list(prey = c(0, 4), predator = c(0, 3)),
    c(3, 0.8),
    30
  ),
  michaelis_menten = new_system(
    function(x) 0.5 - 1.2 * x / (0.5 + x),
    list(drug = c(0, 5)),
    4.5,
    20
  )
)

other_systems <- list(
  fitzhugh_nagumo = new_system(
    function(x) c(x[1] - x[1]^3 / 3 - x[2] + 0.5, 0.08 * (x[1] + 0.7 - 0.8 * x[2])),
    list(v = c(-2.2, 2.2), w = c(-0.6, 1.6)),
    c(-1, 1),
    100,
    dt = 0.05
  ),
  brusselator = new_system(
    function(x) c(1 - 4 * x[1], 3 * x[1]) + c(1, -1) * x[1]^2 * x[2],
    list(x = c(0, 4), y = c(0.5, 5)),
    c(1, 1),
    20
  ),
  seir = new_system(
    function(x) c(0.02 * (1 - x[1]), -0.3 * x[2], 0.3 * x[2] - 0.2 * x[3]) + c(-0.6, 0.6, 0) * x[1] * x[3],
    list(S = c(0, 1), E = c(0, 0.3), I = c(0, 0.3)),
    c(0.98, 0.01, 0.01),
    150,
    dt = 0.25
  ),
  gompertz_pair = new_system(
    function(x) x * c(log(3 / x[1]) - 0.4 * x[2], 0.5 * x[1] - 0.3 - 0.2 * x[2]),
    list(host = c(0.3, 3), parasite = c(0.1, 3)),
    c(2.5, 0.3),
    20,
    dt = 0.02
  ),
  rossler = new_system(
    function(x) c(-x[2] - x[3], x[1] + 0.2 * x[2], 0.2 + x[3] * (x[1] - 3.5)),
    list(x = c(-6, 8), y = c(-7, 6), z = c(0, 8)),
    c(1, -4, 0.1),
    50,
    dt = 0.02
  ),
  lorenz_96 = new_system(
    function(x) (x[c(2:5, 1)] - x[c(4, 5, 1:3)]) * x[c(5, 1:4)] - x + 2,
    stats::setNames(rep(list(c(-1.5, 3)), 5), paste0("x", 1:5)),
    c(1, 0.5, 0, 1.5, 2),
    15
  )
)

# A tadpole orbit about the point L4 of the restricted three-body problem, in the rotating frame,
# for the mass ratio of Jupiter to the Sun.
tadpole <- new_system(
  function(x) {
    masses <- c(0.999, 0.001)
    across <- x[1] - c(-0.001, 0.999)
    pull <- masses / (across^2 + x[2]^2)^1.5
    c(x[3], x[4], x[1] + 2 * x[4] - sum(pull * across), x[2] - 2 * x[3] - sum(pull) * x[2])
  },
  list(x = c(-0.5, 0.95), y = c(0.45, 1.1), vx = c(-0.12, 0.12), vy = c(-0.12, 0.12)),
  c(0.499 + 0.0065, sqrt(3) / 2 + 0.0065, 0, 0),
  95,
  dt = 0.05
)
