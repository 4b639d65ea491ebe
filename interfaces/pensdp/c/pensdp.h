/* PENSDP 2.2's function, solved by pensdpy:
 *
 *     min fobj'x  subject to  b_i'x <= c_i  and  A0 + sum x_k A_k <= 0  for each matrix constraint.
 *
 * Indices start at 0. x0 is the start and receives the solution; u0 is never read.
 * x0, u0, uoutput, ioptions, foptions, iresults and fresults may be null. Otherwise they need room for:
 *
 *     x0        vars
 *     uoutput   constr + the sum of n (n + 1) / 2 over msizes
 *     ioptions  15, or as many as `pensdpy pensdp-build --ioptions` was told; 1 if the first is 0
 *     foptions  12, or as many as `--foptions` was told
 *     iresults  4
 *     fresults  5, although the C listing in PENSDP's guide declares only 3
 *
 * The code is returned and stored in inform: 0 success, 1 Cholesky failed, 2 infeasible or no progress, 3 line search
 * failed, 4 iteration limit, 5 bad options, 6 out of memory, 7 other (such as unbounded, or inconsistent arrays).
 */
#ifndef PENSDP_H
#define PENSDP_H

#ifdef __cplusplus
extern "C" {
#endif

int pensdp(int vars, int constr, int mconstr, int *msizes, double *fx, double *x0, double *u0, double *uoutput,
           double *fobj, double *ci, int *bi_dim, int *bi_idx, double *bi_val, int *ai_dim, int *ai_idx, int *ai_nzs,
           double *ai_val, int *ai_col, int *ai_row, int *ioptions, double *foptions, int *iresults, double *fresults,
           int *inform);

/* For Fortran: the same, with every argument by reference. It is also exported as pensdpf_. */
void pensdpf(int *vars, int *constr, int *mconstr, int *msizes, double *fx, double *x0, double *u0, double *uoutput,
             double *fobj, double *ci, int *bi_dim, int *bi_idx, double *bi_val, int *ai_dim, int *ai_idx, int *ai_nzs,
             double *ai_val, int *ai_col, int *ai_row, int *ioptions, double *foptions, int *iresults,
             double *fresults, int *inform);

#ifdef __cplusplus
}
#endif

#endif
