# What a user's functions need of the R session that they were written in, and how a worker gets it.
#
# `future` has its own search, but it misses functions inside lists, and puts a closure's variables and the
# true globals under one set of names.

# The `globals` and attached `packages` that the functions anywhere in `value` use, and the compiled code, working
# folder and settings that they may.
session_of <- function(value) {
  found <- search_all(value)
  settings <- session_settings(found)
  libraries <- vapply(getLoadedDLLs(), function(library) library[["path"]], "", USE.NAMES = FALSE)
  of_package <- grepl("/(libs|modules)(/[^/]+)?/[^/]+$", libraries) & names(getLoadedDLLs()) %in% loadedNamespaces()
  list(
    globals = found$globals,
    packages = rev(intersect(.packages(), found$packages)),
    libraries = libraries[!of_package & file.exists(libraries) & !startsWith(libraries, R.home())],
    folder = getwd(),
    settings = settings,
    origin = tempdir()
  )
}

# A named hash for each variable that `fun` reads from outside itself.
digests_of <- function(fun) {
  found <- search_all(fun)
  read <- c(found$read, named_options(found), named_variables(found))
  vapply(read, function(values) rlang::hash(contents(values)), "")
}

# What a value is now, without the byte code and the enclosures that change while it stays the same.
contents <- function(value, depth = 2) {
  if (is.function(value)) {
    deparse(value)
  } else if (is.environment(value)) {
    if (depth > 0 && is_carried(value)) contents(lapply(sort(names(value)), value_in, scope = value), depth - 1)
  } else if (is.list(value)) {
    lapply(unclass(value), contents, depth)
  } else {
    value
  }
}

search_all <- function(value) {
  found <- list2env(list(globals = list(), read = list(), functions = list(), seen = utils::hashtab("address")))
  search_value(value, found)
  found
}

search_value <- function(value, found) {
  if (is.atomic(value) && !isS4(value) && !is.object(value)) {
    return(invisible())
  }
  if (is.function(value) || is.environment(value)) {
    if (!is.null(found$seen[[value]])) {
      return(invisible())
    }
    found$seen[[value]] <- TRUE
  }
  if (is.function(value) || is.language(value)) {
    search_code(value, found)
  } else if (is.list(value)) {
    lapply(unclass(value), search_value, found)
  } else if (is.environment(value) && is_carried(value)) {
    lapply(names(value), function(name) search_value(value_in(value, name), found))
  }
  if (isS4(value)) {
    lapply(attributes(value), search_value, found)
  }
  for (class in oldClass(value)) {
    lapply(global_functions(function(names) endsWith(names, paste0(".", class))), search_name, globalenv(), found)
  }
}

search_code <- function(code, found) {
  scope <- environment(code) %||% globalenv()
  if (!is.primitive(code) && !isNamespace(scope)) {
    found$functions <- c(found$functions, if (is.function(code)) code)
    used <- names_used(code)
    found$words <- union(found$words, used)
    lapply(used, search_name, scope, found)
  }
}

search_name <- function(name, scope, found) {
  scope <- home_of(name, scope)
  label <- environmentName(scope)
  if (startsWith(label, "package:")) {
    found$packages <- union(found$packages, substring(label, 9))
  }
  if (isNamespace(scope) || grepl("^(base$|R_EmptyEnv$|imports:|package:)", label)) {
    return(invisible())
  }
  value <- value_in(scope, name)
  found$read[[name]] <- c(found$read[[name]], list(value))
  if (is_carried(scope)) {
    search_value(value, found)
    # A call passes over variables that are not functions.
    if (!is.function(value) && exists(name, parent.env(scope), mode = "function")) {
      search_name(name, parent.env(scope), found)
    }
  } else if (!name %in% names(found$globals)) {
    found$globals[name] <- list(value)
    search_value(value, found)
    if (is.function(value) && "UseMethod" %in% all.names(body(value))) {
      lapply(global_functions(function(names) startsWith(names, paste0(name, "."))), search_name, scope, found)
    }
  }
}

home_of <- function(name, scope) {
  while (!identical(scope, emptyenv()) && !exists(name, scope, inherits = FALSE)) {
    scope <- parent.env(scope)
  }
  scope
}

# Whether an environment travels with the functions that were made in it.
is_carried <- function(scope) {
  attached <- lapply(seq_along(search()), as.environment)
  !isNamespace(scope) && !any(vapply(c(attached, emptyenv()), identical, TRUE, scope))
}

# This also forces lazy arguments, which a worker could not evaluate.
value_in <- function(scope, name) {
  tryCatch(if (name == "...") eval(quote(list(...)), scope) else scope[[name]], error = ignore_error)
}

global_functions <- function(wanted) {
  names <- names(globalenv())
  Filter(function(name) is.function(globalenv()[[name]]), names[wanted(names)])
}

# The names that `code` may look up outside itself, but for its `own`. Strings count, for `get()` and `do.call()`.
names_used <- function(code, own = character()) {
  if (is.function(code)) {
    names_in_call(call("function", formals(code), body(code)), own)
  } else if (is.name(code) || rlang::is_string(code)) {
    name <- as.character(code)
    setdiff(name[nchar(name, "bytes") %in% 1:255], own)
  } else if (is.call(code) && is.name(code[[1]])) {
    names_in_call(code, own)
  } else if (is.language(code) || is.pairlist(code)) {
    unique(unlist(lapply(as.list(code), names_used, own)))
  }
}

names_in_call <- function(code, own) {
  verb <- as.character(code[[1]])
  parts <- as.list(code)[-1]
  own <- c(own, if (verb == "function") names(parts[[1]]))
  parts <- if (verb %in% c("$", "@")) parts[1] else if (is_assignment(code)) parts[2] else parts
  used <- verb
  for (i in seq_along(parts)) {
    used <- c(used, names_used(parts[[i]], own))
    own <- c(own, if (verb == "{" && is_assignment(parts[[i]])) as.character(parts[[i]][[2]]))
  }
  unique(used)
}

is_assignment <- function(code) {
  rlang::is_call(code, c("<-", "="), n = 2) && is.name(code[[2]])
}

# Evaluates `code` on a worker as if in `session`. A forked worker is a copy of it already.
in_session <- function(session, code) {
  if (is.null(session) || identical(session$origin, tempdir())) {
    return(code)
  }
  if (length(session$folder) && dir.exists(session$folder)) {
    folder <- setwd(session$folder)
    on.exit(setwd(folder))
  }
  # Each time anew, since the user may have compiled again.
  loaded <- Filter(function(path) !inherits(try(dyn.load(path), silent = TRUE), "try-error"), session$libraries)
  on.exit(lapply(loaded, function(path) try(dyn.unload(path), silent = TRUE)), add = TRUE)
  rlang::local_bindings(!!!session$globals, .env = globalenv())
  before <- apply_settings(session$settings)
  on.exit(apply_settings(before), add = TRUE)
  code
}
