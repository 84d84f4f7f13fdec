/* A vector of NA that takes no memory until something asks for its data. It is the sd of a large
   prediction of the mean alone, which would otherwise double the memory and R's garbage collection.
   It is saved and copied as an ordinary vector. */

#include <Rinternals.h>
#include <R_ext/Altrep.h>

static R_altrep_class_t missing_class;

/* data1 holds the length, and data2 the ordinary vector once there is one. */
static R_xlen_t missing_length(SEXP x) {
    return (R_xlen_t) REAL(R_altrep_data1(x))[0];
}

static const void *missing_data_if_any(SEXP x) {
    return R_altrep_data2(x) == R_NilValue ? NULL : REAL(R_altrep_data2(x));
}

static double missing_element(SEXP x, R_xlen_t i) {
    const double *values = missing_data_if_any(x);
    return values ? values[i] : NA_REAL;
}

static void *missing_data(SEXP x, Rboolean writeable) {
    (void) writeable;
    if (R_altrep_data2(x) == R_NilValue) {
        R_xlen_t length = missing_length(x);
        R_set_altrep_data2(x, Rf_allocVector(REALSXP, length));
        double *values = REAL(R_altrep_data2(x));
        for (R_xlen_t i = 0; i < length; i++) values[i] = NA_REAL;
    }
    return REAL(R_altrep_data2(x));
}

SEXP dynemurs_missing(double length) {
    SEXP stored_length = PROTECT(Rf_ScalarReal(length));
    SEXP vector = R_new_altrep(missing_class, stored_length, R_NilValue);
    UNPROTECT(1);
    return vector;
}

void dynemurs_register_missing(void *dll) {
    missing_class = R_make_altreal_class("missing", "dynemurs", dll);
    R_set_altrep_Length_method(missing_class, missing_length);
    R_set_altvec_Dataptr_method(missing_class, missing_data);
    R_set_altvec_Dataptr_or_null_method(missing_class, missing_data_if_any);
    R_set_altreal_Elt_method(missing_class, missing_element);
}
