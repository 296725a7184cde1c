-- Arguments: a file of keys, how many bytes of body (0 for GET), how many routes (0 to keep the URL's path),
-- and how many keys to skip.
local keys, routes, sent, before, between, after

function init(args)
  keys, routes, sent = {}, tonumber(args[3]), tonumber(args[4])
  for key in io.lines(args[1]) do keys[#keys + 1] = key end
  local bytes = tonumber(args[2])
  local text = wrk.format(bytes > 0 and "POST" or "GET", "\1", {
    ["Host"] = wrk.headers["Host"],
    ["Content-Type"] = bytes > 0 and "application/octet-stream" or nil,
    ["x-key"] = "\2",
  }, bytes > 0 and string.rep("x", bytes) or nil)
  before, between, after = text:match("^(.*)\1(.*)\2(.*)$")
end

function request()
  sent = sent + 1
  local path = routes > 0 and ("/r" .. (sent % routes) .. "/item") or wrk.path
  return before .. path .. between .. keys[sent % #keys + 1] .. after
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '\n{"requests":%d,"seconds":%f,"p50":%f,"p99":%f,' ..
    '"errors":{"connect":%d,"read":%d,"write":%d,"status":%d,"timeout":%d}}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    errors.connect, errors.read, errors.write, errors.status, errors.timeout))
end
