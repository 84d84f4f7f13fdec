/* The five published studies as compiled models for deSolve. Their parameters follow the outputs, as `rpar`. */

#include <math.h>

#define MODEL(name) void name(int *states, double *t, double *y, double *dy, double *p, int *counts)

MODEL(flu) {
    double ill = p[0] * y[0] * y[1] / 763;
    dy[0] = -ill;
    dy[1] = ill - p[1] * y[1];
}

MODEL(perelson) {
    dy[0] = 4.29e-3 * y[1] - p[1] * y[0];
    dy[1] = -p[0] * y[1];
    dy[2] = 480 * p[1] * y[0] - p[0] * y[2];
}

MODEL(hare_lynx) {
    dy[0] = (p[0] - p[1] * y[1]) * y[0];
    dy[1] = (p[3] * y[0] - p[2]) * y[1];
}

MODEL(swiss) {
    double contact = p[3] + (1 - p[3]) / (1 + exp(p[5] * (*t - 42 - p[4])));
    double exposed = p[0] * contact * y[0] * y[2] / 8.57e6, onset = p[2] * y[1], removed = p[1] * y[2];
    dy[0] = -exposed;
    dy[1] = exposed - onset;
    dy[2] = onset - removed;
    dy[3] = removed;
    dy[4] = onset;
}

MODEL(bruno) {
    dy[0] = -p[0] * y[0];
    dy[1] = -(p[2] + p[3]) * y[1];
    dy[2] = p[0] * y[0] + p[2] * y[1] - p[1] * y[2];
    dy[3] = p[3] * y[1] + p[5] * y[4] - p[4] * y[3];
    dy[4] = -p[5] * y[4];
}
