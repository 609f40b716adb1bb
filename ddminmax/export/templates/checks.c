
#if RIG_DIGEST != {{ digest }}
#error "The header is of another export. Export again."
#elif defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guarantee needs NaN to fail every comparison: compile without -ffast-math."
#elif defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "The guarantee needs sums as written: compile without -funsafe-math-optimizations or /fp:fast."
#endif
{% if not is_float32 %}
#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8
#error "The guarantee needs a 64-bit double. For this target, export a tracker or a table with --float32."
#else
typedef char the_guarantee_needs_a_64_bit_double[sizeof(double) == 8 ? 1 : -1];
/* The guarantee needs constants in doubles: compile without -fsingle-precision-constant. */
typedef char compile_without_fsingle_precision_constant[sizeof 0.1 == sizeof(double) ? 1 : -1];
#endif
{% endif %}
