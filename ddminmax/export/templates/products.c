/* On a core without lanes, a short product spends more on its loop than on its arithmetic. There,
 * unless the build asks for small code, these take the place of the kernels with the same names. */
#if defined(SCALAR) && defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#if __GNUC__ >= 8 || __clang_major__ >= 12
#define STRAIGHT 32  /* the most terms of a product that has no loop */
#define IS_SHORT(size) (__builtin_constant_p(size) && (size) <= STRAIGHT / 2)
#define TERM(i) __attribute__((fallthrough)); case i + 1: sum += x[i] * y[i];
#define TERMS(i) TERM(i + 3) TERM(i + 2) TERM(i + 1) TERM(i)

INLINE rig_real straight_dot(const rig_real *x, const rig_real *y, long size, rig_real sum)
{
    switch (size) {
    case STRAIGHT:
        sum += x[31] * y[31];
        TERM(30) TERM(29) TERM(28) TERMS(24) TERMS(20) TERMS(16) TERMS(12) TERMS(8) TERMS(4) TERMS(0)
    }
    return sum;
}

static __attribute__((noinline)) rig_real any_dot(const rig_real *x, const rig_real *y, long size)
{
    rig_real sum = 0;
    for (; size > STRAIGHT; size -= 4, x += 4, y += 4) {
        sum = straight_dot(x, y, 4, sum);
    }
    return straight_dot(x, y, size, sum);
}

INLINE rig_real dot(const rig_real *x, const rig_real *y, long size)
{
    return IS_SHORT(size) ? straight_dot(x, y, size, 0) : any_dot(x, y, size);
}

INLINE rig_real triangular_norm(rig_matrix upper, long rows, const rig_real *x, long size)
{
    rig_real total = 0;
    if (IS_SHORT(rows) && IS_SHORT(size)) {
#pragma GCC unroll 16
        for (long i = 0; i < rows; i++) {
            total += real_square(straight_dot(&AT(upper, i, i), x + i, size - i, 0));
        }
    } else {
        for (long i = 0; i < rows; i++) {
            total += real_square(any_dot(&AT(upper, i, i), x + i, size - i));
        }
    }
    return sqrt(total);
}
#endif
#endif
