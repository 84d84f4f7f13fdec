# Checks the Rust toolchain, and writes src/Makevars (src/Makevars.win on Windows).

requirements <- read.dcf("DESCRIPTION", "SystemRequirements")[1]
oldest <- sub(".*rustc >= ([0-9.]+).*", "\\1", requirements)
windows <- .Platform$OS.type == "windows"

give_up <- function(problem) {
  message(
    "\ndynemurs is partly written in Rust, and ",
    problem,
    "\n",
    "Install Rust ",
    oldest,
    " or later from https://www.rust-lang.org/tools/install,\n",
    "or run `rustup update` if you have it already. Then install dynemurs again.\n"
  )
  quit(status = 1)
}

# Every program of this name on the PATH, and then in rustup's folder, which R's PATH often lacks.
find_programs <- function(name) {
  homes <- c(Sys.getenv("CARGO_HOME"), file.path(Sys.getenv(if (windows) "USERPROFILE" else "HOME"), ".cargo"))
  folders <- c(strsplit(Sys.getenv("PATH"), .Platform$path.sep)[[1]], file.path(homes[nzchar(homes)], "bin"))
  folders <- normalizePath(folders[nzchar(folders)], winslash = "/", mustWork = FALSE)
  programs <- file.path(unique(folders), paste0(name, if (windows) ".exe"))
  programs[file_test("-f", programs)]
}

# The `path` and `version` of the first of `programs` that works and is new enough.
choose_program <- function(name, programs) {
  too_old <- NULL
  for (program in programs) {
    said <- tryCatch(suppressWarnings(system2(program, "--version", stdout = TRUE)), error = function(condition) "")
    version <- regmatches(said, regexpr("[0-9]+\\.[0-9]+\\.[0-9]+", said))[1]
    if (!is.na(version) && package_version(version) >= oldest) {
      message("Using ", said[1])
      return(list(path = chartr("\\", "/", program), version = package_version(version)))
    }
    too_old <- c(too_old, if (!is.na(version)) paste0(program, " (", version, ")"))
  }
  if (length(too_old)) {
    give_up(paste0("each `", name, "` that was found is too old: ", toString(too_old), "."))
  }
  give_up(paste0("a working `", name, "` was not found."))
}

cargo <- choose_program("cargo", find_programs("cargo"))
# Left to itself, cargo would take the first rustc on the PATH, and not the one that came with it.
compilers <- find_programs("rustc")
compilers <- c(Sys.getenv("RUSTC"), compilers[order(dirname(compilers) != dirname(cargo$path))])
rustc <- choose_program("rustc", compilers[nzchar(compilers)])

# Rust has had AVX-512 since 1.89. Without it, the vector code runs on AVX2.
features <- if (rustc$version >= "1.89") "" else "--no-default-features"

triple <- if (!windows) {
  ""
} else if (R.version$arch == "aarch64") {
  "aarch64-pc-windows-gnullvm"
} else {
  "x86_64-pc-windows-gnu"
}

# A checkout keeps its build for next time, as does a caller who names a target directory.
checkout <- file.exists("Makefile")
target_dir <- chartr("\\", "/", Sys.getenv("DYNEMURS_TARGET_DIR"))
keep <- checkout || nzchar(target_dir)
if (!nzchar(target_dir)) {
  target_dir <- file.path(normalizePath("src/rust", winslash = "/"), "target")
}

finish <- if (!keep) {
  "rm -rf \"$(TARGET_DIR)\""
} else if (checkout && !windows) {
  "\"$(R_HOME)/bin/Rscript\" ../tools/wrappers.R $(SHLIB)"
} else {
  "@true"
}

# The linker strips the debugging data that Rust's standard library brings, and on Linux the code that nothing
# calls. The names of functions stay, as CRAN asks. On Windows, R strips the library itself.
link_flags <- switch(
  Sys.info()[["sysname"]],
  Windows = "-lws2_32 -ladvapi32 -luserenv -lbcrypt -lntdll",
  Linux = "-Wl,-S -Wl,--gc-sections -Wl,--exclude-libs,libdynemurs.a",
  Darwin = "-Wl,-S",
  ""
)

values <- c(
  CARGO = cargo$path,
  RUSTC = rustc$path,
  FEATURES = features,
  TARGET_DIR = target_dir,
  TRIPLE = triple,
  FINISH = finish,
  LIBRARY = paste(c(target_dir, triple[windows], "release", "libdynemurs.a"), collapse = "/"),
  LINK_FLAGS = link_flags
)
makevars <- readLines("src/Makevars.in")
for (name in names(values)) {
  makevars <- gsub(paste0("@", name, "@"), values[[name]], makevars, fixed = TRUE)
}

# Written as bytes, so that Windows gets the line ends that make expects.
writeBin(charToRaw(paste0(makevars, "\n", collapse = "")), if (windows) "src/Makevars.win" else "src/Makevars")
