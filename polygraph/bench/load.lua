-- wrk script: asks a forward proxy for numbered objects, and prints a summary as JSON.
-- Its arguments are NAME=VALUE:
--   port, path   the origin's port, and the path before an object's number
--   objects      how many there are; with 0, every request is for a new one
--   order        random; zipf: the nth about 1/n as often as the first; scattered: each object
--                once before any comes again; or thrice: each three times in close succession
--   hosts        how many of the origin's further addresses to spread over, or 0
--   limit        stops after this many requests, unless it is 0
--   connection   the value of the Connection header

local ffi = require("ffi")
ffi.cdef("int getpid(void); int kill(int, int);")

local SIGINT = 2
local PRIMES = {7919, 9973, 12007, 14009, 17011, 19013, 21017, 23021}
local GROUP = 32 -- more objects than there are connections while filling
local HOSTS_PER_NETWORK = 250

local options, prepared, asked = {}, {}, 0
local stride, start

local function format(number)
    local host = "127.0.0.1"
    if options.hosts > 0 then
        local index = math.random(options.hosts) - 1
        host = string.format("127.1.%d.%d", math.floor(index / HOSTS_PER_NETWORK),
            index % HOSTS_PER_NETWORK + 1)
    end
    return string.format("GET http://%s:%d%s%d HTTP/1.1\r\nHost: %s:%d\r\nConnection: %s\r\n\r\n",
        host, options.port, options.path, number, host, options.port, options.connection)
end

function init(args)
    for _, argument in ipairs(args) do
        local name, value = argument:match("(%w+)=(.*)")
        options[name] = tonumber(value) or value
    end
    for number = 0, options.objects - 1 do
        prepared[number] = format(number)
    end
    -- A new order for each run, or it would start with what the last one left in memory.
    math.randomseed(ffi.C.getpid())
    stride, start = PRIMES[math.random(#PRIMES)], math.random(options.objects + 1)
end

function request()
    asked = asked + 1
    if asked == options.limit then
        wrk.thread:stop()
        ffi.C.kill(ffi.C.getpid(), SIGINT) -- or wrk sleeps for the rest of its time
    end
    if options.objects == 0 then
        return format(asked)
    elseif options.order == "scattered" then
        return prepared[(start + asked * stride) % options.objects]
    elseif options.order == "zipf" then
        return prepared[math.floor((options.objects + 1) ^ math.random()) - 1]
    elseif options.order == "thrice" then
        return prepared[(math.floor(asked / (3 * GROUP)) * GROUP + asked % GROUP) % options.objects]
    end
    return prepared[math.random(options.objects) - 1]
end

function done(summary, latency)
    local errors = summary.errors
    print(string.format('{"requests": %d, "bytes": %.0f, "seconds": %f, "p99_ms": %f, "errors": '
        .. '{"connect": %d, "read": %d, "write": %d, "status": %d, "timeout": %d}}',
        summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
        errors.connect, errors.read, errors.write, errors.status, errors.timeout))
end
