/* The kernels, translated from ddminmax's Python source. Change them there, and export again.
 * First comes what they are built from: Python's arithmetic, matrices, and SIMD vectors. */

#include "rig.h"

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define INLINE static inline __attribute__((always_inline, unused))
#elif defined(__GNUC__)
#define INLINE static inline __attribute__((unused))
#else
#define INLINE static inline
#endif

/* As in Python, the first argument wins unless the second compares beyond it. */
INLINE rig_real real_max(rig_real a, rig_real b) { return b > a ? b : a; }
INLINE rig_real real_min(rig_real a, rig_real b) { return b < a ? b : a; }
INLINE rig_real real_square(rig_real a) { return a * a; }
INLINE bool is_finite(rig_real a) { return isfinite(a); }
INLINE bool is_nan(rig_real a) { return isnan(a); }
INLINE long long_max(long a, long b) { return b > a ? b : a; }
INLINE long long_min(long a, long b) { return b < a ? b : a; }
INLINE long long_square(long a) { return a * a; }
INLINE long long_abs(long a) { return a < 0 ? -a : a; }
INLINE long floor_div(long a, long b) { return a / b - (a % b != 0 && (a < 0) != (b < 0)); }
INLINE long floor_mod(long a, long b) { return a - b * floor_div(a, b); }

/* A field that never changes in this design, and its value. The field is not read. */
#define FIXED(field, value) ((void)sizeof(field), value)

/* There is no clock, and a design with a time limit is not exported. */
INLINE rig_real now(void) { return 0; }

INLINE rig_real *matrix_entry(rig_matrix a, long i, long j)
{
    return a.data_ + (i * a.stride_ + j);
}

#define AT(a, i, j) (*matrix_entry(a, i, j))

INLINE rig_real *row(rig_matrix a, long i) { return matrix_entry(a, i, 0); }
INLINE rig_real *tail(rig_real *x, long offset) { return x + offset; }
INLINE rig_matrix view(rig_real *x, long at, long stride) { return (rig_matrix){x + at, stride}; }
INLINE rig_matrix corner(rig_matrix a, long i, long j) { return view(&AT(a, i, j), 0, a.stride_); }

/* The type `lanes` is a SIMD vector of four reals: one AVX register, two of SSE2 or NEON, or four
 * plain reals. RIG_PLAIN asks for the last, which is ISO C, and is what a microcontroller gets. */
#define SIZE sizeof(rig_real)
#if defined(__GNUC__) && !defined(RIG_PLAIN) && defined(__AVX__)
typedef rig_real lane_group __attribute__((vector_size(4 * SIZE), aligned(SIZE)));
typedef struct { lane_group part[1]; } lanes;
#define EACH(f) { {f(0)} }
#define LANE(a, i) (a).part[0][i]
#define LANES(a, b, c, d) (lanes){ { {a, b, c, d} } }
#elif defined(__GNUC__) && !defined(RIG_PLAIN) && (defined(__SSE2__) || defined(__aarch64__))
typedef rig_real lane_group __attribute__((vector_size(2 * SIZE), aligned(SIZE)));
typedef struct { lane_group part[2]; } lanes;
#define EACH(f) { {f(0), f(1)} }
#define LANE(a, i) (a).part[(i) / 2][(i) % 2]
#define LANES(a, b, c, d) (lanes){ { {a, b}, {c, d} } }
#else
#define SCALAR
typedef rig_real lane_group;
typedef struct { lane_group part[4]; } lanes;
#define EACH(f) { {f(0), f(1), f(2), f(3)} }
#define LANE(a, i) (a).part[i]
#define LANES(a, b, c, d) (lanes){ {a, b, c, d} }
#endif

#define READ(k) ((const lane_group *)(x + i))[k]
#define WRITE(k) (((lane_group *)(x + i))[k] = a.part[k])
#define PLUS(k) a.part[k] + b.part[k]
#define TIMES(k) a.part[k] * b.part[k]
#define TIMES_PLUS(k) a.part[k] * b.part[k] + c.part[k]
#define LARGER(i) real_max(LANE(b, i), LANE(a, i))
#define ABOVE(i) (LANE(a, i) > LANE(b, i))
#define PICK(i) (i < 4 ? LANE(a, i % 4) : LANE(b, i % 4))  /* one of the eight lanes of a and b */

INLINE lanes take(const rig_real *x, long i)
{
    lanes a = EACH(READ);
#if defined(__GNUC__) && !defined(__clang__) && !defined(RIG_PLAIN) && defined(__AVX__)
    __asm__("" : "+x"(a.part[0]));  /* or gcc loads it again for each product */
#endif
    return a;
}

INLINE void put(rig_real *x, long i, lanes a) { (void)(lanes)EACH(WRITE); }
INLINE lanes fetch(rig_matrix m, long i, long j) { return take(row(m, i), j); }
INLINE void store(rig_matrix m, long i, long j, lanes a) { put(row(m, i), j, a); }
INLINE lanes splat(rig_real a) { return LANES(a, a, a, a); }
INLINE lanes plus(lanes a, lanes b) { return (lanes)EACH(PLUS); }
INLINE lanes times(lanes a, lanes b) { return (lanes)EACH(TIMES); }
INLINE lanes lanes_fma(lanes a, lanes b, lanes c) { return (lanes)EACH(TIMES_PLUS); }
INLINE rig_real total(lanes a) { return (LANE(a, 0) + LANE(a, 2)) + (LANE(a, 1) + LANE(a, 3)); }
INLINE bool any_above(lanes a, lanes b) { return ABOVE(0) || ABOVE(1) || ABOVE(2) || ABOVE(3); }
INLINE lanes larger(lanes a, lanes b) { return LANES(LARGER(0), LARGER(1), LARGER(2), LARGER(3)); }
INLINE lanes evens(lanes a, lanes b) { return LANES(PICK(0), PICK(4), PICK(2), PICK(6)); }
INLINE lanes odds(lanes a, lanes b) { return LANES(PICK(1), PICK(5), PICK(3), PICK(7)); }
INLINE lanes low_halves(lanes a, lanes b) { return LANES(PICK(0), PICK(1), PICK(4), PICK(5)); }
INLINE lanes high_halves(lanes a, lanes b) { return LANES(PICK(2), PICK(3), PICK(6), PICK(7)); }

/* Only the Python package has a version of the products for AVX-512. */
INLINE bool has_wide_lanes(void) { return false; }
INLINE void wide_tiles(rig_matrix c, rig_real sign, rig_matrix a, rig_matrix b, long depth)
{
    (void)c, (void)sign, (void)a, (void)b, (void)depth;
}

{% include "products.c" %}

/* The kernels. Each comes after those that it calls. */

{{ program.text() }}
