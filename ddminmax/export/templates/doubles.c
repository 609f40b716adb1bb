
#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8
#error "The guarantee needs a 64-bit double. For this target, export a tracker or a table with --float32."
#else
typedef char the_guarantee_needs_a_64_bit_double[sizeof(double) == 8 ? 1 : -1];
/* The guarantee needs constants in doubles: compile without -fsingle-precision-constant. */
typedef char compile_without_fsingle_precision_constant[sizeof 0.1 == sizeof(double) ? 1 : -1];
#endif
