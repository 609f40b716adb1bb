/* On a core without SIMD, a short product spends more on its loop than on its arithmetic. There,
 * unless the build asks for small code, these unrolled versions replace the kernels of their names. */
#if defined(SCALAR) && defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#if __GNUC__ >= 8 || __clang_major__ >= 12
#define STRAIGHT 32  /* the most terms of a product that has no loop */
#define IS_SHORT(size) (__builtin_constant_p(size) && (size) <= STRAIGHT / 2)
#define OUTLINE __attribute__((noinline, unused))
#define UNROLL _Pragma("GCC unroll 16")

/* Add x[i] y[i] for i from size - 1 down to 0, by a jump into the unrolled loop (Duff's device). */
#define ONE(i) case i + 1: sum += x[i] * y[i]; __attribute__((fallthrough));
#define FOUR(i) ONE(i + 3) ONE(i + 2) ONE(i + 1) ONE(i)
#define SIXTEEN(i) FOUR(i + 12) FOUR(i + 8) FOUR(i + 4) FOUR(i)

INLINE rig_real straight_dot(const rig_real *x, const rig_real *y, long size, rig_real sum)
{
    switch (size) { SIXTEEN(16) SIXTEEN(0) default: break; }
    return sum;
}

static OUTLINE rig_real any_dot(const rig_real *x, const rig_real *y, long size)
{
    rig_real sum = 0;
    for (; size > STRAIGHT; size -= 4, x += 4, y += 4) {
        sum = straight_dot(x, y, 4, sum);
    }
    return straight_dot(x, y, size, sum);
}

INLINE rig_real dot_(const rig_real *x, const rig_real *y, long size)
{
    return IS_SHORT(size) ? straight_dot(x, y, size, 0) : any_dot(x, y, size);
}

/* out = weights' M, plus the old out if it `keeps` that. M has at most 16 columns, so that all the
 * sums stay in registers. */
INLINE void add_strip(rig_real *out, bool keeps, const rig_real *weights, rig_matrix M, long rows,
                      long columns)
{
    rig_real sums[16] = {0};
    const rig_real *end = weights + rows, *entries = M.data_;
    if (keeps) {
        UNROLL
        for (long j = 0; j < columns; j++) {
            sums[j] = out[j];
        }
    }
    for (; weights < end; weights++, entries += M.stride_) {
        UNROLL
        for (long j = 0; j < columns; j++) {
            sums[j] += *weights * entries[j];
        }
    }
    UNROLL
    for (long j = 0; j < columns; j++) {
        out[j] = sums[j];
    }
}

/* The same for any number of columns, in strips. M and out are padded to a multiple of 4. */
static OUTLINE void add_any_rows(rig_real *out, bool keeps, const rig_real *weights, rig_matrix M,
                                 long rows, long columns)
{
    for (; columns > 4; columns -= 8, out += 8, M.data_ += 8) {
        add_strip(out, keeps, weights, M, rows, 8);
    }
    if (columns > 0) {
        add_strip(out, keeps, weights, M, rows, 4);
    }
}

INLINE void add_rows_(rig_real *out, bool keeps, const rig_real *weights, rig_matrix M, long rows,
                      long columns)
{
    if (IS_SHORT(columns)) {
        add_strip(out, keeps, weights, M, rows, columns);
    } else {
        add_any_rows(out, keeps, weights, M, rows, columns);
    }
}
#endif
#endif

#ifndef STRAIGHT
#define UNROLL
#endif
