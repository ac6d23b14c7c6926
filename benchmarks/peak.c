/* The machine's peak rate of multiply-adds: twelve independent chains in its widest vectors. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double vec __attribute__((vector_size(8 * LANES)));

/* Does `count` multiply-adds. */
double multiply_add(long count, double x) {
    vec chain[12], factor = x - (vec){0}, sum = {0};
    for (int c = 0; c < 12; c++) chain[c] = factor * (double)c;
    for (long n = 0; n < count / (12 * LANES); n++)
#pragma GCC unroll 12
        for (int c = 0; c < 12; c++) chain[c] = chain[c] * factor + factor;
    for (int c = 0; c < 12; c++) sum += chain[c];
    return sum[0];
}
