library(testthat)
library(dynemurs)

test_check("dynemurs")
