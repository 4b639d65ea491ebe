/* Minimise x3, the largest eigenvalue of A0 + x1 A1 + x2 A2, over -0.5 <= x1 <= 2 and -3 <= x2 <= 7.
 *
 *     cc driver.c $(pensdpy pensdp-build lib) -o driver && ./driver
 */
#include <stdio.h>

#include "pensdp.h"

int main(void) {
    double fobj[] = {0, 0, 1};

    /* Four linear constraints of one entry each. */
    int bi_dim[] = {1, 1, 1, 1}, bi_idx[] = {0, 0, 1, 1};
    double bi_val[] = {-1, 1, -1, 1}, ci[] = {0.5, 2, 3, 7};

    /* One 3 x 3 constraint: the upper triangles of A0, A1, A2 and A3 = -I. */
    int msizes[] = {3}, ai_dim[] = {4}, ai_idx[] = {0, 1, 2, 3}, ai_nzs[] = {4, 4, 5, 3};
    int ai_row[] = {0, 0, 0, 1, 0, 0, 1, 2, 0, 0, 0, 1, 1, 0, 1, 2};
    int ai_col[] = {0, 1, 2, 1, 0, 1, 2, 2, 0, 1, 2, 1, 2, 0, 1, 2};
    double ai_val[] = {-10, -0.5, -2, 4.5, 9, 0.5, -3, -1, -1.8, -0.1, -0.4, 1.2, -1, -1, -1, -1};

    /* The defaults, but with OUTPUT = 0. */
    int ioptions[15] = {1, 50, 100, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1};
    double foptions[12] = {1, 0.7, 0.1, 1e-7, 1e-6, 1e-14, 1e-2, 1, 0, 1, 1e-7, 5e-2};

    double fx = 0, x[3] = {0}, uoutput[4 + 6], fresults[5];
    int iresults[4], inform;

    pensdp(3, 4, 1, msizes, &fx, x, NULL, uoutput, fobj, ci, bi_dim, bi_idx, bi_val, ai_dim, ai_idx, ai_nzs, ai_val,
           ai_col, ai_row, ioptions, foptions, iresults, fresults, &inform);

    printf("code %d\nobjective %.9f\nx %.9f %.9f %.9f\n", inform, fx, x[0], x[1], x[2]);
    return inform;
}
