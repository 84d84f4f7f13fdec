/* R looks for this function by name. Calling into Rust from it also makes the linker keep the library. */

void R_init_dynemurs_extendr(void *dll);
void register_extendr_panic_hook(void);
void dynemurs_register_missing(void *dll);

void R_init_dynemurs(void *dll) {
    register_extendr_panic_hook();
    R_init_dynemurs_extendr(dll);
    dynemurs_register_missing(dll);
}
