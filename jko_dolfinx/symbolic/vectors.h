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

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* Zip the two halves of a square of vectors. Doing so once for each bit of LANES transposes it. */
INLINE void zip(lanes square[LANES]) {
  lanes out[LANES];
  LOOP(i, LANES / 2) {
    lanes a = square[i], b = square[i + LANES / 2];
#if LANES == 8
    out[2 * i] = SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11);
    out[2 * i + 1] = SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15);
#elif LANES == 4
    out[2 * i] = SHUFFLE(a, b, 0, 4, 1, 5), out[2 * i + 1] = SHUFFLE(a, b, 2, 6, 3, 7);
#else
    out[2 * i] = SHUFFLE(a, b, 0, 2), out[2 * i + 1] = SHUFFLE(a, b, 1, 3);
#endif
  }
  LOOP(i, LANES) square[i] = out[i];
}
INLINE void transpose(lanes square[LANES]) {
  for (int bit = 1; bit < LANES; bit *= 2) zip(square);
}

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
