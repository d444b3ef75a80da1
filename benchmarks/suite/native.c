/* Yardsticks in C with vector types. Build with -O3 -march=native -DCOPIES=n. */
#include <string.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX__)
#define WIDTH 4
#else
#define WIDTH 2
#endif
typedef double vector __attribute__((vector_size(8 * WIDTH)));
typedef struct { vector x, y, z; } state;

#define EACH for (int c = 0; c < COPIES; c++)

static inline state rate(state s, vector rho) {
    return (state){10 * (s.y - s.x), s.x * (rho - s.z) - s.y, s.x * s.y - 8.0 / 3 * s.z};
}

static inline state moved(state s, double h, state k) {
    return (state){s.x + h * k.x, s.y + h * k.y, s.z + h * k.z};
}

/* RK4 on COPIES vectors at a time, to hide each other's latency. Returns how many sets it did. */
long lorenz(const double *rhos, long sets, double h, long steps, double *ends) {
    long first = 0;
    for (; first + COPIES * WIDTH <= sets; first += COPIES * WIDTH) {
        vector rho[COPIES], ten = (vector){0} + 10;
        state s[COPIES], k[COPIES], sum[COPIES];
        memcpy(rho, rhos + first, sizeof rho);
        EACH s[c] = (state){ten, ten, ten};
        for (long step = 0; step < steps; step++) {
            EACH sum[c] = k[c] = rate(s[c], rho[c]);
            EACH k[c] = rate(moved(s[c], h / 2, k[c]), rho[c]), sum[c] = moved(sum[c], 2, k[c]);
            EACH k[c] = rate(moved(s[c], h / 2, k[c]), rho[c]), sum[c] = moved(sum[c], 2, k[c]);
            EACH k[c] = rate(moved(s[c], h, k[c]), rho[c]), sum[c] = moved(sum[c], 1, k[c]);
            EACH s[c] = moved(s[c], h / 6, sum[c]);
        }
        EACH for (int lane = 0; lane < WIDTH; lane++) {
            double *end = ends + 3 * (first + c * WIDTH + lane);
            end[0] = s[c].x[lane], end[1] = s[c].y[lane], end[2] = s[c].z[lane];
        }
    }
    return first;
}

/* Twelve independent chains keep every FMA unit busy. Returns how many scalar FMAs it did. */
long fma_peak(long rounds, double factor, double *sink) {
    vector chains[12];
    for (int i = 0; i < 12; i++) chains[i] = (vector){0} + (double)i * factor;
    for (long round = 0; round < rounds; round++)
        for (int i = 0; i < 12; i++) chains[i] = chains[i] * factor + 0.5;
    memcpy(sink, chains, sizeof chains);
    return rounds * 12 * WIDTH;
}
