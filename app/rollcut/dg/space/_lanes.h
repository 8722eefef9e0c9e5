/* Runs FFCx's kernels on LANES cells at once, with a vector in the place of each number. */

#include <math.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* Facets in one batch have the same numbers and turns in their cells. Spare lanes repeat a cell. */
typedef struct
{
  int32_t cells[2][LANES], facets[2], count;
  uint8_t turns[4];
} batch;

#define SPREAD(x) ((x) - (lanes){0})
#define EACH(value) ({ lanes r_; for (int l = 0; l < LANES; ++l) r_[l] = value; r_; })
#define EACH1(f, x) ({ lanes x_ = SPREAD(x); EACH(f(x_[l])); })
#define EACH2(f, x, y) ({ lanes x_ = SPREAD(x), y_ = SPREAD(y); EACH(f(x_[l], y_[l])); })

INLINE lanes choose(mask first, lanes a, lanes b)
{
  return (lanes)((first & (mask)a) | (~first & (mask)b));
}

/* Like C's, these pass over a NaN. */
INLINE lanes lanes_fmax(lanes a, lanes b) { return choose((a > b) | (b != b), a, b); }
INLINE lanes lanes_fmin(lanes a, lanes b) { return choose((a < b) | (b != b), a, b); }

#define SHUFFLE __builtin_shufflevector
#if LANES == 8
#define PAIRS(a, b, n) SHUFFLE(a, b, n, n + 8, n + 2, n + 10, n + 4, n + 12, n + 6, n + 14)
#define HALVES(a, b, n) SHUFFLE(a, b, n, n + 1, n + 8, n + 9, n + 4, n + 5, n + 12, n + 13)
#else
#define PAIRS(a, b, n) SHUFFLE(a, b, n, n + 4, n + 2, n + 6)
#define HALVES(a, b, n) SHUFFLE(a, b, n, n + 1, n + 4, n + 5)
#endif

/* Between four numbers of each cell and four vectors, either way. */
INLINE void transpose(const lanes* in, lanes* out)
{
  lanes even = PAIRS(in[0], in[1], 0), next_even = PAIRS(in[2], in[3], 0);
  lanes odd = PAIRS(in[0], in[1], 1), next_odd = PAIRS(in[2], in[3], 1);
  out[0] = HALVES(even, next_even, 0), out[2] = HALVES(even, next_even, 2);
  out[1] = HALVES(odd, next_odd, 0), out[3] = HALVES(odd, next_odd, 2);
}

/* Each cell has `count` nodes of `size` numbers. Without a `dofmap` they lie together. */
#define AT(cell, n) \
  (dofmap ? (int64_t)dofmap[(int64_t)(cell) * count + (n) / size] * size + (n) % size \
          : (int64_t)(cell) * count * size + (n))

INLINE void gather(lanes* restrict out, const double* values, const int32_t* dofmap, int count,
                   int size, const int32_t* cells)
{
  const int whole = dofmap && size % 4 ? 0 : count * size / 4 * 4;
#pragma GCC unroll 4
  for (int n = 0; n < whole; n += 4)
  {
    lanes rows[4];
#pragma GCC unroll 4
    for (int l = 0; l < 4; ++l)
    {
      four row = *(const four*)(values + AT(cells[l], n));
#if LANES == 8
      four other = *(const four*)(values + AT(cells[l + 4], n));
      rows[l] = SHUFFLE(row, other, 0, 1, 2, 3, 4, 5, 6, 7);
#else
      rows[l] = row;
#endif
    }
    transpose(rows, out + n);
  }
#define ONE(l) values[AT(cells[l], n)]
#pragma GCC unroll 3
  for (int n = whole; n < count * size; ++n)
#if LANES == 8
    out[n] = (lanes){ONE(0), ONE(1), ONE(2), ONE(3), ONE(4), ONE(5), ONE(6), ONE(7)};
#else
    out[n] = (lanes){ONE(0), ONE(1), ONE(2), ONE(3)};
#endif
}

/* Adds to the first `used` of the cells, where they are below `limit`. */
INLINE void scatter(const lanes* in, double weight, double* values, const int32_t* dofmap,
                    int count, int size, const int32_t* cells, int used, int limit)
{
  const int whole = dofmap && size % 4 ? 0 : count * size / 4 * 4;
  lanes turned[whole + 1];
#pragma GCC unroll 4
  for (int n = 0; n < whole; n += 4)
    transpose(in + n, turned + n);
  for (int l = 0; l < used; ++l)
  {
    const int32_t cell = cells[l];
    if (cell >= limit)
      continue;
    for (int n = 0; n < whole; n += 4)
      *(four*)(values + AT(cell, n)) += weight * ((const four*)(turned + n + l % 4))[l / 4];
    for (int n = whole; n < count * size; ++n)
      values[AT(cell, n)] += weight * in[n][l];
  }
}
