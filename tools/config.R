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

# rustup's folder is often missing from the PATH that R sees.
find_tool <- function(name) {
  homes <- c(Sys.getenv("CARGO_HOME"), file.path(Sys.getenv(if (windows) "USERPROFILE" else "HOME"), ".cargo"))
  found <- Sys.which(c(name, file.path(homes[nzchar(homes)], "bin", name)))
  found <- found[nzchar(found)]
  said <- if (length(found)) suppressWarnings(system2(found[1], "--version", stdout = TRUE))
  version <- regmatches(said, regexpr("[0-9]+\\.[0-9]+\\.[0-9]+", said))
  if (!length(version)) {
    give_up(paste0("a working `", name, "` was not found."))
  }
  if (package_version(version[1]) < oldest) {
    give_up(paste0("`", name, "` ", version[1], " is too old."))
  }
  message("Using ", said[1])
  chartr("\\", "/", found[[1]])
}

cargo <- find_tool("cargo")
invisible(find_tool("rustc"))

triple <- if (!windows) {
  ""
} else if (R.version$arch == "aarch64") {
  "aarch64-pc-windows-gnullvm"
} else {
  "x86_64-pc-windows-gnu"
}

# A checkout keeps its build for next time, as does a caller who names a target directory.
checkout <- file.exists("Makefile")
target_dir <- Sys.getenv("DYNEMURS_TARGET_DIR")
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

values <- c(
  CARGO = cargo,
  TARGET_DIR = target_dir,
  TRIPLE = triple,
  FINISH = finish,
  LIBRARY = paste(c(target_dir, triple[windows], "release", "libdynemurs.a"), collapse = "/"),
  SYSTEM_LIBS = if (windows) "-lws2_32 -ladvapi32 -luserenv -lbcrypt -lntdll" else ""
)
makevars <- readLines("src/Makevars.in")
for (name in names(values)) {
  makevars <- gsub(paste0("@", name, "@"), values[[name]], makevars, fixed = TRUE)
}

# Written as bytes, so that Windows gets the line ends that make expects.
writeBin(charToRaw(paste0(makevars, "\n", collapse = "")), if (windows) "src/Makevars.win" else "src/Makevars")
