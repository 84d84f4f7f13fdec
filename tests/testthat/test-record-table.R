record <- driven_record(80)
fit_table <- function(table, ...) dynemu(table, "y", "u", "t", lags = 2, ...)
clean <- fit_table(record)

test_that("unsorted rows, extra columns, empty rows, integers and tibbles give the clean result", {
  untidy <- rbind(cbind(record, note = "fine"), data.frame(t = NA, u = NA, y = NA, note = ""))[c(81, 80:41, 81, 1:40), ]
  untidy$t <- as.integer(untidy$t)
  expect_identical(expect_silent(fit_table(untidy))$emulator, clean$emulator)
  skip_if_not_installed("tibble")
  expect_identical(fit_table(tibble::as_tibble(record))$emulator, clean$emulator)
})

test_that("a gap or an NA drops only the pairs that it touches, and says how many", {
  expect_message(gap <- fit_table(record[-40, ]), "dropped 3 pairs")
  record[40, c("u", "y")] <- NA
  expect_identical(suppressMessages(fit_table(record))$emulator, gap$emulator)
  record[40, "y"] <- 0
  expect_message(fit_table(record), "dropped 2 pairs")
})

test_that("several series are not joined to each other", {
  both <- rbind(cbind(record, site = "b"), cbind(driven_record(60, seed = 2), site = "R\xedo"))
  expect_equal(expect_silent(fit_table(both, id = "site"))$record$pairs, 78 + 58)
  expect_refusal(fit_table(both), "Row 81 repeats 2 from row 1.*`id`")
})

test_that("dates, date-times and calendar months are regular, and come back in their class", {
  clocks <- list(
    seq(as.Date("2020-02-20"), by = "week", length.out = 80),
    seq(as.Date("2019-11-01"), by = "month", length.out = 80),
    seq(as.Date("2019-11-01"), by = "quarter", length.out = 80) - 1,
    seq(as.Date("1900-07-01"), by = "year", length.out = 80),
    seq(as.POSIXct("2021-03-27", "Europe/London"), by = "hour", length.out = 80),
    seq(as.POSIXct("2021-02-01 09:00", "Europe/London"), by = "DSTday", length.out = 80),
    seq(as.POSIXct("2021-01-15", "Europe/London"), by = "month", length.out = 80)
  )
  expected <- predict(clean, record[1:50, ], record$t[50:80], record[50:80, ])
  for (times in clocks) {
    record$t <- times
    path <- predict(
      expect_silent(fit_table(record)),
      record[1:50, ],
      times[50:80],
      list(u = function(t) record$u[match(t, times)])
    )
    expect_identical(path$mean, expected$mean)
    expect_identical(as.data.frame(path)$time, times[50:80])
    expect_equal(unname(horizon(path, 1e-9)), times[51])
  }
})

test_that("readings 24 hours apart stay regular when the clocks change", {
  record$t <- seq(as.POSIXct("2021-01-12", "Europe/Berlin"), by = 86400, length.out = 80)
  expect_identical(fit_table(record)$emulator, clean$emulator)
})

test_that("a ts keeps its own times", {
  fit <- dynemu(window(nottem, end = c(1934, 12)), lags = 12)
  path <- predict(fit, window(nottem, end = c(1934, 12)), time(nottem)[180:240])
  expect_equal(fit$dt, 1 / 12)
  expect_lt(rmse(path, nottem[180:240]), 0.5 * sd(nottem))
})

test_that("bad columns get an error with the column, the first bad row and the cure", {
  with_column <- function(name, values) fit_table(replace(record, name, list(values)))
  expect_refusal(with_column("t", replace(record$t, 7, 14.7)), "`t`.*irregular.*Row 7.*approx")
  expect_refusal(with_column("t", replace(record$t, 7, NA)), "`t`.*Row 7")
  expect_refusal(with_column("t", format(as.Date("2020-01-01") + 1:80)), "`t`.*Row 1.*as.Date")
  expect_refusal(with_column("y", sub(".", ",", record$y, fixed = TRUE)), "`y`.*Row 1.*read.csv2")
  expect_refusal(with_column("y", factor(replace(record$y, 9, "n/a"))), "`y`.*Row 9.*na.strings")
  expect_refusal(with_column("u", replace(record$u, 5, Inf)), "`u` is Inf in row 5")
  expect_refusal(with_column("u", 1), "`u` is constant")
  expect_refusal(fit_table(data.frame(t.u.y = "1;2;3")), "read.csv2")
  expect_refusal(fit_table(record[1:9, ]), "Too few rows")
})

test_that("a file that was read wrongly gets the cure that fits", {
  expect_refusal(fit_table(replace(record, "y", "1,324.5")), "group thousands with")
  expect_refusal(fit_table(replace(record, "y", list(factor(record$y)))), "as.numeric\\(as.character")
  expect_refusal(fit_table(setNames(record, c("T", "U", "Y"))), "in case")
  expect_refusal(fit_table(read.csv(text = "Report,,\nt,u,y\n1,2,3")), "`skip`")
})
