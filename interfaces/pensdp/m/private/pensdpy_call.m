function answer = pensdpy_call(name, request)
%PENSDPY_CALL Run one of pensdpy's functions in a Python process, through two MAT-files.
request.protocol = 1;
folder = tempname();
mkdir(folder);
files = {fullfile(folder, 'request.mat'), fullfile(folder, 'reply.mat')};
cleanup = onCleanup(@() remove(folder, files));
save(files{1}, '-v6', '-struct', 'request');
python = fileread(fullfile(fileparts(mfilename('fullpath')), 'pensdpy_python.txt'));
command = [quote(python) ' -P -m pensdpy.interfaces.pensdp.matlab ' name ' ' quote(files{1}) ' ' quote(files{2})];
if system(command) ~= 0
    error('pensdpy:python', '%s failed; if it has moved, run pensdpy pensdp-matlab again', python);
end
reply = load(files{2});
if isfield(reply, 'message')
    error('pensdpy:input', '%s: %s', name, native2unicode(reply.message, 'UTF-8'));
end
answer = reply.answer;
end

function text = quote(text)
if ispc()
    text = ['"' text '"'];
else
    text = ['''' strrep(text, '''', '''\''''') ''''];
end
end

function remove(folder, files)
for k = 1:numel(files)
    if exist(files{k}, 'file')
        if exist('OCTAVE_VERSION', 'builtin')
            unlink(files{k});  % Octave's delete takes the name for a pattern
        else
            delete(files{k});
        end
    end
end
rmdir(folder);
end
