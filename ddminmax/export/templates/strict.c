#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guarantee needs NaN to fail every comparison: compile without -ffast-math."
#elif defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "The guarantee needs sums as written: compile without -funsafe-math-optimizations or /fp:fast."
#endif
