function [ifeas, feas, xfeas] = penfeas_lmi(pen, options)
%PENFEAS_LMI Minimise the largest eigenvalue of the matrix constraints in PEN.
%   [IFEAS, FEAS, XFEAS] = PENFEAS_LMI(PEN, [OUTPUT, BOUND]) keeps the linear
%   constraints and max(abs(X)) <= BOUND (default 1000; negative for none).
%   IFEAS is 0 strictly feasible, 1 feasible but not strictly, or -1 probably
%   infeasible. FEAS is that eigenvalue at XFEAS.
if nargin < 2
    options = [];
end
answer = pensdpy_call('penfeas_lmi', struct('pen', {pen}, 'options', {options}));
[ifeas, feas, xfeas] = answer{:};
end
