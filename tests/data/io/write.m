% octave write.m
% The study of tests/io/conftest.py, from the same formulas.
n = 24;
[row, column, i] = ndgrid(0:2, 0:1, 0:n - 1);
X = mod(7 * i.^2 + 31 * row .* (i + 1) + 17 * column .* (i + 3).^2 + 5 * row .* column, 251);
i = (0:n - 1)';
subject = 7 + mod(i, 6);
y = squeeze(X(1, 2, :) - 2 * X(3, 1, :)) / 64 + subject + mod(i.^2, 7) / 4;

groups = subject;
save('-v6', 'study_v6.mat', 'X', 'y', 'groups');
groups = arrayfun(@num2str, subject, 'UniformOutput', false);
save('-v7', 'study_v7.mat', 'X', 'y', 'groups');
study.X = squeeze(num2cell(uint8(X), [1 2]));
study.y = y';
study.groups = char(groups);
save('-v7', 'struct.mat', 'study');
visits = struct('X', study.X, 'y', num2cell(y), 'groups', groups);
save('-v7', 'struct_array.mat', 'visits');
save('-text', 'octave_text.mat', 'y');
