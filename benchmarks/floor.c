/* The least time for the regular steps of one of the paper's paths: 2^17 on the benchmark, and as
   many on all coarse grids together. Each takes a sine, a cosine and both running extremes. No
   jumps and no random numbers are drawn. The compiler vectorises the inner loop. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { LANES = 128, STEPS = 1 << 18 };
static const double ROUNDER = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
double state[LANES], lowest[LANES], highest[LANES], increments[2][LANES];

static inline uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
static inline double flipped(double x, uint64_t sign) {
    uint64_t b = bits_of(x) ^ sign << 63;
    memcpy(&x, &b, 8);
    return x;
}

/* With x = n pi / 2 + r, Taylor's series in r have the degrees that a few ulp need. */
__attribute__((noinline)) void advance(const double *restrict noise, double h) {
    for (int lane = 0; lane < LANES; lane++) {
        double x = state[lane], shifted = x * 0x1.45f306dc9c883p-1 + ROUNDER, n = shifted - ROUNDER;
        double r = x - n * 0x1.921fb54442d18p0 - n * 0x1.1a62633145c07p-54, square = r * r;
        double odd = 0, even = 0, factorial = 87178291200.0; /* 14! */
#pragma GCC unroll 7
        for (int degree = 14; degree > 0; degree -= 2) {
            even = 1 / factorial - square * even;
            factorial /= degree;
            odd = 1 / factorial - square * odd;
            factorial /= degree - 1;
        }
        odd *= r;
        even = 1 - square * even;
        uint64_t quadrant = bits_of(shifted);
        double sine = flipped(quadrant & 1 ? even : odd, quadrant >> 1);
        double cosine = flipped(quadrant & 1 ? odd : even, (quadrant + 1) >> 1);
        state[lane] = x += sine * h + cosine * noise[lane];
        lowest[lane] = x < lowest[lane] ? x : lowest[lane];
        highest[lane] = x > highest[lane] ? x : highest[lane];
    }
}

int main(void) {
    for (int lane = 0; lane < LANES; lane++) {
        state[lane] = (lane + 1.0) / LANES;
        increments[1][lane] = -(increments[0][lane] = state[lane] / 1000);
    }
    clock_t started = clock();
    for (int step = 0; step < STEPS; step++) advance(increments[step % 2], 2.0 / STEPS);
    printf("%g\n", (double)(clock() - started) / CLOCKS_PER_SEC / LANES);
}
