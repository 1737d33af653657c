function write_replies(export, replies)
  % Runs my_pmu on each record of an export in MAT files, and saves its reports for campaign score.
  %
  %   campaign export spec.toml --out waves --format mat
  %   octave --eval "addpath('../own_estimator'); write_replies('waves', 'replies')"
  %   campaign score waves replies --out results/exported.zarr --label matlab --latency 0.04
  cycles = 4;
  if ~exist(fullfile(export, 'index.csv'), 'file')
    error('%s is not a whole export', export);
  end
  files = dir(fullfile(export, '*.mat'));
  if isempty(files)
    error('%s has no MAT files; export with --format mat', export);
  end
  if ~exist(replies, 'dir')
    mkdir(replies);
  end

  for file = files.'
    record = load(fullfile(export, file.name));
    half = round(cycles * record.sampling_rate / record.nominal_frequency / 2);

    % Report k is at t = k / reporting_rate. Make each one whose window lies within the record.
    first = ceil(record.time(1 + half) * record.reporting_rate);
    last = floor(record.time(end - half) * record.reporting_rate);
    time = (first:last).' / record.reporting_rate;
    [magnitude, phase, frequency, rocof] = deal(zeros(size(time)));
    for k = 1:numel(time)
      centre = 1 + round((time(k) - record.time(1)) * record.sampling_rate);
      window = record.x(centre - half:centre + half);
      [phasor, frequency(k), rocof(k)] = my_pmu(window, record.sampling_rate, record.nominal_frequency);

      % Carry the angle from the centre sample to the report's time, and take off the nominal clock's.
      turns = frequency(k) * (time(k) - record.time(centre)) - record.nominal_frequency * time(k);
      magnitude(k) = abs(phasor);
      phase(k) = angle(phasor * exp(2i * pi * turns));
    end

    reply = struct('time', time, 'magnitude', magnitude, 'angle', phase, 'frequency', frequency, 'rocof', rocof);
    save(fullfile(replies, file.name), '-v6', '-struct', 'reply');
  end
end
