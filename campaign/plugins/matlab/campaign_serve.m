function campaign_serve(sources)
  % Runs a user's code on batches of records, in the language that MATLAB and Octave share.
  % It only calls and saves. link.py describes the files, and request.py the fields of a request.
  cd(sources);  % the user's startup.m may have left it
  folder = fileparts(sources);
  addpath(genpath(sources));
  if is_octave()
    crash_dumps_octave_core(false);
    if ~isempty(pkg('list', 'signal'))
      pkg('load', 'signal');
    end
  end
  number = 1;
  while serve_one(folder, number)
    number = number + 1;
  end
end

function served = serve_one(folder, number)
  text = await_request(folder, number);
  served = ~isempty(text);
  if served
    try
      reply = run_batch(eval(text), [folder filesep]);
    catch problem
      reply = struct('failure', utf8(explained(problem)), 'identifier', utf8(problem.identifier));
    end
    send(reply, folder, number);
  end
end

function text = await_request(folder, number)
  % Empty once the worker has removed the folder. It looks less often the longer it has waited.
  text = '';
  name = sprintf('%s%srequest-%d.txt', folder, filesep, number);
  began = tic();
  file = fopen(name, 'r');
  while file < 0
    if toc(began) > 1 && ~exist(folder, 'dir')
      return
    end
    pause(min(0.05, 0.0005 + toc(began) / 20));
    file = fopen(name, 'r');
  end
  text = fread(file, [1 Inf], '*char');
  fclose(file);
end

function send(reply, folder, number)
  draft = [folder filesep 'draft.mat'];
  name = sprintf('%s%sreply-%d.mat', folder, filesep, number);
  try
    save(draft, '-v6', '-struct', 'reply');
  catch
    fclose(fopen(draft, 'w'));  % the worker finds it empty, and says that the disk is full
  end
  if is_octave()
    rename(draft, name);  % its movefile starts a shell
  else
    movefile(draft, name);
  end
end

function reply = run_batch(request, folder)
  if isempty(request.constructor)
    nargin(request.name);  % parses the file, so that a syntax error counts as a failure to load
  else
    meta.class.fromName(request.constructor);
  end
  note_progress(folder);

  file = fopen([folder 'input.bin'], 'r');
  indices = fread(file, request.reports, 'double');
  records = fread(file, [request.phases * request.samples, request.records], 'double');
  fclose(file);

  outputs = cell(1, request.records);
  origin = tic();
  seconds = 0;
  for k = 1:request.records
    if k <= request.records_cleared
      forget_state(request.to_clear);
    end
    began = clock_seconds(origin);
    results = run_trial(request, reshape(records(:, k), request.phases, []).', indices);
    seconds = seconds + clock_seconds(origin) - began;
    outputs{k} = packed_outputs(results(:, request.kept));
    note_progress(folder);
  end
  reply = struct('outputs', {outputs}, 'seconds', seconds);
end

function results = run_trial(request, x, indices)
  % A row of outputs for each report, or one row for a call on the whole record.
  [starts, rows, report_rows] = schedule(request.form, indices, request.width);
  inputs = request.inputs;
  if ~isempty(request.constructor)
    inputs{1} = feval(request.constructor, request.constructor_inputs{:});
  end
  [inputs, sources, moving] = signal_inputs(request, inputs, x);

  estimate = str2func(request.name);
  width = request.width;
  as_row = request.as_row;
  carries = ~isempty(request.carried_to);
  results = cell(max(rows), request.outputs);
  if is_octave()
    % Each statement costs it microseconds, so the usual call is made without a loop.
    if strcmp(request.form, 'window') && isscalar(moving) && ~carries && size(sources{moving}, 2) == 1
      signal = sources{moving};
      if as_row
        signal = signal.';
      end
      by_input = num2cell(inputs(ones(1, numel(starts)), :), 1);
      by_input{moving} = cellslices(signal, starts + 1, starts + width).';
      outputs = cell(1, request.outputs);
      [outputs{:}] = cellfun(estimate, by_input{:}, 'UniformOutput', false);
      results = [outputs{:}];
      return
    end
  end
  for call = 1:numel(starts)
    start = starts(call);
    for k = moving
      inputs{k} = sources{k}(start + 1:start + width, :);
      if as_row
        inputs{k} = inputs{k}.';
      end
    end
    [results{rows(call), :}] = estimate(inputs{:});
    if carries
      inputs(request.carried_to) = results(rows(call), request.carried_from);
    end
  end
  results = results(report_rows, :);
end

function [starts, rows, report_rows] = schedule(form, indices, width)
  % Where the samples of each call start, the row that takes its outputs, and the rows that are wanted.
  switch form
    case 'window'
      starts = indices.';
      rows = 1:numel(indices);
      report_rows = rows;
    case {'sample', 'block'}
      starts = 0:width:max(indices);
      [wanted, ~, report_rows] = unique(indices);
      rows = repmat(numel(wanted) + 1, size(starts));  % a spare row, for the calls between reports
      rows(wanted / width + 1) = 1:numel(wanted);
    otherwise
      starts = 0;
      rows = 1;
      report_rows = 1;
  end
end

function [inputs, sources, moving] = signal_inputs(request, inputs, x)
  % The inputs at the positions `moving` are cut from their sources for each call.
  sources = cell(size(inputs));
  sources(request.samples_at) = {x};
  for phase = 1:numel(request.phases_at)
    sources{request.phases_at(phase)} = x(:, phase);
  end
  for k = request.time_at
    times = ((0:size(x, 1) - 1).' - request.time_origin) / request.sampling_rate;
    if ~strcmp(request.form, 'window')
      sources{k} = times;
    elseif request.as_row
      inputs{k} = times(1:request.width).';
    else
      inputs{k} = times(1:request.width);
    end
  end
  moving = find(~cellfun('isempty', sources));
end

function outputs = packed_outputs(results)
  % One entry for each output or, if the first is a struct, for each of its fields.
  first = results(:, 1);
  if isscalar(first) && isstruct(first{1})
    first = num2cell(first{1}(:));  % an array of structs has an element for each report
  end
  given = ~cellfun('isempty', first);
  names = repmat({''}, 1, size(results, 2));
  if any(given) && all(cellfun('isclass', first(given), 'struct') & cellfun('prodofsize', first(given)) == 1)
    structs = vertcat(first{given});
    names = fieldnames(structs);
    results = cell(numel(first), numel(names));
    results(given, :) = struct2cell(structs).';
  end
  outputs = cell(1, numel(names));
  for k = 1:numel(names)
    outputs{k} = packed(results(:, k), names{k});
  end
end

function output = packed(values, field)
  % The values of all calls, with a column for each that gave any. `fault` says why they make no array.
  counts = cellfun('prodofsize', values);
  given = counts > 0;
  values = values(given);
  output = struct('field', field, 'given', double(given), 'shape', [], 'values', [], 'fault', '');
  if isempty(values)
    return
  end
  if ~all(cellfun('isclass', values, 'double'))
    wrong = find(~cellfun(@isnumeric, values), 1);
    if ~isempty(wrong)
      output.fault = sprintf('a %s of size %s', class(values{wrong}), mat2str(size(values{wrong})));
      return
    end
    values = cellfun(@double, values, 'UniformOutput', false);
  end
  heights = cellfun('size', values, 1);
  if any(counts(given) ~= max(counts)) || any(heights ~= heights(1))
    output.fault = 'arrays whose size changes from call to call';
    return
  end
  output.shape = size(values{1});
  output.values = reshape(full(cat(max(2, ndims(values{1})), values{:})), max(counts), []);
end

function forget_state(own_functions)
  % Persistent and global variables start afresh.
  clear(own_functions{:});
  clear('functions');  % which reaches private functions and those on the path too
  clear('global');
end

function note_progress(folder)
  file = fopen([folder 'progress'], 'a');
  fwrite(file, 0);
  fclose(file);
end

function message = explained(problem)
  message = strtrim(problem.message);
  for k = 1:numel(problem.stack)
    frame = problem.stack(k);
    if ~isempty(frame.file) && isempty(strfind(frame.file, 'campaign_serve'))
      message = sprintf('%s\n  %s, line %d, in %s', message, frame.file, frame.line, frame.name);
    end
  end
end

function bytes = utf8(text)
  if is_octave()
    bytes = uint8(text);
  else
    bytes = unicode2native(text, 'UTF-8');
  end
end

function seconds = clock_seconds(origin)
  % Windows counts CPU time too coarsely; see process/clock.py.
  if ispc()
    seconds = toc(origin);
  else
    seconds = cputime();
  end
end

function answer = is_octave()
  answer = exist('OCTAVE_VERSION', 'builtin') > 0;
end
