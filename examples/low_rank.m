% A small completion method in Octave, as a model for your own. In config.yaml:
%
%   - {command: [octave, examples/low_rank.m, "{input}", "{output}", "{rank}"], options: {rank: 3}}

words = argv();
given = load(words{1});  % `values` and `observed`, both rows x columns x bands
components = str2double(words{3});

% Start from a weighted mean of the samples nearby.
window = exp(-(-4:4) .^ 2 / 8);
kernel = window' * window;
prior = 1e-3;
sums = convn(given.values, kernel, 'same') + prior * mean(given.values(given.observed));
cube = sums ./ (convn(double(given.observed), kernel, 'same') + prior);

% Put the samples back and keep the leading components, in turn.
for step = 1:30
  cube(given.observed) = given.values(given.observed);
  spectra = reshape(cube, [], size(cube, 3));
  [basis, ~] = svd(spectra' * spectra);
  basis = basis(:, 1:components);
  cube = reshape(spectra * basis * basis', size(cube));
end

save('-v7', words{2}, 'cube');  % without -v7, Octave writes a text format of its own
