/* The widest vector of doubles that the processor has. A wider one would go through memory. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define INLINE static inline __attribute__((always_inline))
#define LOOP(i, n) for (long i = 0; i < (n); i++)
#define ROLLED(i, n) _Pragma("GCC unroll 1") LOOP(i, n)
#define AT(pointer) (*(lanes *)(pointer))

INLINE double sum_of_lanes(lanes x) {
#pragma GCC unroll 3
  for (int half = LANES / 2; half; half /= 2)
    LOOP(l, half) x[l] += x[l + half];
  return x[0];
}

/* Start to load `count` doubles. One core has too few loads in flight to keep up otherwise. */
enum { CACHE_LINE = 8, AHEAD = 512 }; /* in doubles: how far before its use a stream is fetched */
INLINE void fetch(const double *first, long count) {
  for (long k = 0; k < count; k += CACHE_LINE) __builtin_prefetch(first + k);
}
