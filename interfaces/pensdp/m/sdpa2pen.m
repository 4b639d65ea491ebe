function pen = sdpa2pen(file)
%SDPA2PEN The structure that PENSDPM takes, for the problem in an SDPA file.
answer = pensdpy_call('sdpa2pen', struct('file', unicode2native(char(file), 'UTF-8')));
pen = answer{1};
end
