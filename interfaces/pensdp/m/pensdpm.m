function [f, x, u, iflag, niter, feas] = pensdpm(pen)
%PENSDPM Solve the semidefinite program in PENSDP's structure PEN with pensdpy.
%   [F, X, U, IFLAG, NITER, FEAS] = PENSDPM(PEN) returns the objective, the
%   solution, the multipliers, the code (0 is success), and the arrays that
%   the C function calls iresults and fresults.
answer = pensdpy_call('pensdpm', struct('pen', {pen}));
[f, x, u, iflag, niter, feas] = answer{:};
end
