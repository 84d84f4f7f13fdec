record <- driven_record(80)
fit_table <- function(table, ...) dynemu(table, "y", "u", "t", lags = 2, ...)
clean <- fit_table(record)
expected <- predict(clean, record[1:50, ], record$t[50:60], record)$mean
with_column <- function(name, values) replace(record, name, list(values))
sites <- rbind(cbind(record, site = "north"), cbind(driven_record(80, seed = 2), site = "south"))

# A record with other times must give the clean forecast, from starts and inputs in its own form.
expect_clean_forecast <- function(times) {
  table <- with_column("t", times)
  fit <- suppressMessages(fit_table(table))
  testthat::expect_identical(fit$emulator, clean$emulator)
  for (inputs in list(table[80:1, ], list(u = function(t) record$u[match(format(t), format(times[50:60])) + 49]))) {
    testthat::expect_equal(testthat::expect_silent(predict(fit, table[1:50, ], times[50:60], inputs))$mean, expected)
  }
  fit
}

test_that("dates that are written as numbers are read as dates", {
  months <- seq(as.Date("2011-03-01"), by = "month", length.out = 80)
  coded <- as.numeric(format(months, "%Y%m"))
  expect_message(fit_table(with_column("t", coded)), "dates, written as YYYYMM\\.")
  fit <- expect_clean_forecast(coded)
  expect_identical(predict(fit, with_column("t", coded)[1:50, ], months[50:60], record[50:60, -1])$mean, expected)
  expect_refusal(predict(fit, record[1:50, -1], 201111:201113, list(u = 0)), "201113 is no such date")
  expect_clean_forecast(as.integer(format(as.Date("2019-11-10") + 1:80, "%Y%m%d")))
  expect_clean_forecast(as.numeric(format(as.POSIXct("2020-02-27", "UTC") + 3600 * 1:80, "%Y%m%d%H")))
  expect_silent(fit_table(with_column("t", 201100 + 1:80)))
  expect_silent(fit_table(with_column("t", 1990 + 1:80 / 10)))
  weeks <- c(201121:201152, 201201:201248)
  expect_warning(suppressMessages(fit_table(with_column("t", weeks))), "year and a period.*201152 to 201201")
})

test_that("days without weekends are one step apart, and a holiday is a gap", {
  days <- as.Date("2023-01-04") + 0:130
  weekdays <- days[!format(days, "%u") %in% 6:7][1:80]
  expect_message(fit_table(with_column("t", weekdays)), "no Sunday or Saturday")
  fit <- expect_clean_forecast(weekdays)
  expect_refusal(predict(fit, record[1:50, -1], as.Date("2023-01-06") + 0:3, list(u = 0)), "1 weekday.*Leave out")
  expect_clean_forecast(as.POSIXct(paste(days[!format(days, "%u") %in% 5:6][1:80], "16:00"), "Europe/Paris"))
  expect_equal(suppressMessages(fit_table(with_column("t", weekdays)[-30, ]))$record$dropped, 3)
})

test_that("a code for a missing value is named, and like values that are genuine are not", {
  for (code in c(-999, -9999.9, 999, -99, 9.96921e36, -32768)) {
    expect_identical(find_missing_codes(replace(record$y, 17, code)), code)
  }
  expect_setequal(find_missing_codes(c(1:50 * 100, -999, -9999)), c(-999, -9999))
  expect_identical(find_missing_codes(c(0:20 / 4, -1, -1)), -1)
  for (genuine in list(999:900, 999 / 10^(0:9), c(0, 999, 0, 999), c(-1, 0, 1, -1), -1000:0, 10^(1:30), c(1:60, 99))) {
    expect_length(find_missing_codes(genuine), 0)
  }
  expect_length(find_missing_codes(c(0:20, -1, -1)), 0)
  expect_warning(step_pairs(cbind(x = 1:9), cbind(x = c(1:7, Inf, -999))), "`x` of `after` has -999")
  expect_warning(predict(clean, record[1:50, ], 100, list(u = -999)), "-999.*missing value")
  expect_warning(suppressMessages(fit_table(with_column("t", c(-999, 2:80)))), "`t` of `model` has -999")
  coded <- with_column("y", replace(record$y, c(17, 49), -999))
  expect_warning(fit_table(coded), "`y`.*-999.*2 rows, from row 17.*NA", class = "dynemu_warning_data")
  expect_warning(
    suppressWarnings(predict(clean, coded[1:50, ], 100, record), classes = "dynemu_warning_region"),
    "`y` of `start` has -999"
  )
})

test_that("totals are left out where that is safe, and reported where it is not", {
  both <- fit_table(sites, id = "site")
  total <- data.frame(t = NA, u = sum(sites$u), y = sum(sites$y), site = "Total")
  expect_message(fit <- fit_table(rbind(sites, total), id = "site"), "row 161 has \"Total\"")
  expect_identical(fit[c("emulator", "ranges")], both[c("emulator", "ranges")])
  lone <- data.frame(t = 2, u = 50, y = 50, site = "All")
  expect_message(fit <- fit_table(rbind(lone, sites), id = "site"), "one row.*\"All\"")
  expect_identical(fit[c("emulator", "ranges")], both[c("emulator", "ranges")])
  expect_warning(fit_table(rbind(sites, cbind(record, site = "TOTAL")), id = "site"), "totals.*row 161")
  expect_silent(fit_table(cbind(record, ages = "Total")))
  expect_warning(dynemu(data.frame(y = c(record$y + 5, sum(record$y + 5))), "y", lags = 1), "sum of the rest")
  expect_refusal(fit_table(with_column("t", c(1:79, "Total"))), "Row 80 is \"Total\".*rows of totals")
})

test_that("an id that is spelt two ways is reported, unless the times show two series", {
  halves <- function(labels) suppressMessages(fit_table(cbind(record, site = rep(labels, each = 40)), id = "site"))
  for (labels in list(c("Site A", "site_a"), c("P01", "P1"), c("St. Ives", "St Ives"))) {
    expect_warning(halves(labels), "different series", class = "dynemu_warning_data")
  }
  for (labels in list(c("1.5", "15"), c("-1", "1"), c("a1-1", "a11"), c("1.05", "1.5"))) {
    expect_silent(halves(labels))
  }
  expect_equal(halves(c("a b", " a\u00a0b "))$record$series, 1)
  expect_silent(fit_table(transform(sites, site = rep(c("a", "A"), each = 80)), id = "site"))
})

test_that("neither the labels of series nor the order of rows changes a fit", {
  three <- rbind(sites, cbind(driven_record(50, seed = 3), site = "west"))
  three[c(1, 81, 161), c("u", "y")] <- 0
  fit <- fit_table(three, id = "site")
  three$site <- c(north = "z", south = "a", west = "m")[three$site]
  expect_identical(fit_table(three[sample(210), ], id = "site")$emulator, fit$emulator)
})

test_that("the groups of a tibble are its series, unless they recur along one", {
  skip_if_not_installed("dplyr")
  expect_message(fit <- fit_table(dplyr::group_by(sites, site)), "grouped by `site`")
  expect_identical(fit$emulator, fit_table(sites, id = "site")$emulator)
  expect_equal(suppressMessages(dynemu(dplyr::group_by(sites, site), "y", lags = 1))$record$series, 2)
  expect_warning(fit <- fit_table(dplyr::group_by(record, season = t %% 8)), "one series.*`id`.*ungroup")
  expect_identical(fit$emulator, clean$emulator)
})

test_that("zoo and xts series keep their index, in fits, starts and inputs", {
  skip_if_not_installed("xts")
  indices <- list(
    as.Date("2023-01-01") + 1:80,
    as.POSIXct("2023-01-01", "Asia/Tokyo") + 600 * 1:80,
    zoo::as.yearmon(2000 + 1:80 / 12),
    zoo::as.yearqtr(2000 + 1:80 / 4)
  )
  for (index in indices) {
    expect_clean_forecast(index)
    for (make in list(zoo::zoo, xts::xts)) {
      series <- make(as.matrix(record[-1]), index)
      fit <- expect_silent(dynemu(series, inputs = "u", lags = 2))
      for (inputs in list(series, list(u = series[, "u"]))) {
        path <- predict(fit, series[1:50, ], index[50:60], inputs)
        expect_identical(path$mean, expected)
      }
      expect_equal(as.double(horizon(path, 1e-9)), as.double(index[51]))
      expect_output(print(horizon(path, 1e9)), "y")
      expect_refusal(predict(fit, series[1:49, ], index[50:60], series), "time of the last row")
    }
  }
})

test_that("a refusal names what breaks a record up", {
  expect_refusal(fit_table(with_column("y", replace(record$y, 1:40 * 2, NA))), "`y` is NA in 40 of the 80")
  expect_refusal(fit_table(with_column("t", cumsum(rep(c(1, 5), 40)))), "Gaps in its times")
  expect_refusal(fit_table(cbind(record, site = rep(1:40, each = 2)), id = "site"), "the longest has 2")
  expect_refusal(fit_table(cbind(record, site = 1:80), id = "site"), "`site` differs in every row")
  expect_refusal(quietly(fit_table(with_column("y", replace(record$y, 9, 1e200)))), "too large.*Row 9")
  monthly <- cbind(record, year = rep(2001:2008, each = 10), month = 1:10)
  expect_refusal(dynemu(monthly, "y", time = c("year", "month")), "Combine.*ISOdate")
  expect_refusal(dynemu(monthly, "y", time = "year"), "combine `year` and `month`")
  expect_silent(dynemu(cbind(record, T = record$u), "y", lags = 1))
  expect_warning(dynemu(record[80:1, ], "y", lags = 1), "`t` is not sorted.*`time`")
})
