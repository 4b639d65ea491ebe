% The problem of driver.c. Indices start at 0 here too.
%
%     pensdpy pensdp-matlab lib && octave --path lib driver.m
pen = struct('vars', 3, 'constr', 4, 'mconstr', 1, 'fobj', [0 0 1], 'x0', [0 0 0]);

pen.bi_dim = [1 1 1 1];
pen.bi_idx = [0 0 1 1];
pen.bi_val = [-1 1 -1 1];
pen.ci = [0.5 2 3 7];

pen.msizes = 3;
pen.ai_dim = 4;
pen.ai_idx = [0 1 2 3];
pen.ai_nzs = [4 4 5 3];
pen.ai_row = [0 0 0 1, 0 0 1 2, 0 0 0 1 1, 0 1 2];
pen.ai_col = [0 1 2 1, 0 1 2 2, 0 1 2 1 2, 0 1 2];
pen.ai_val = [-10 -0.5 -2 4.5, 9 0.5 -3 -1, -1.8 -0.1 -0.4 1.2 -1, -1 -1 -1];

% OUTPUT = 0. Entries that are left out take their defaults.
pen.ioptions = [1 50 100 0];

[f, x, u, iflag, niter, feas] = pensdpm(pen);
fprintf('code %d\nobjective %.9f\nx %.9f %.9f %.9f\n', iflag, f, x);
