-- wrk script: half hits and half misses, with every reply checked against its request.
-- wrk can't pair a reply with a request, so it needs one connection per thread.
-- Arguments: the origin's URL, and a name that keeps this run's misses apart from another's.

local threads = {}

function setup(thread)
    table.insert(threads, thread)
    thread:set("number", #threads)
end

function init(args)
    origin, run, asked, wrong = args[1], args[2], 0, 0
    math.randomseed(number)
end

local function size_of(id)
    return id % 100 == 0 and 1500000 or 1000 + id * 7919 % 30000
end

function request()
    asked = asked + 1
    local id = asked % 2 == 0 and math.random(300) or asked + math.random(2)
    name = asked % 2 == 0 and ("hot-" .. id) or (run .. "-" .. number .. "-" .. asked)
    size = size_of(id)
    return wrk.format("GET", origin .. "/" .. size .. "/" .. name)
end

function response(status, headers, body)
    local unit = name .. ";"
    if status ~= 200 or body ~= unit:rep(math.ceil(size / #unit)):sub(1, size) then
        wrong = wrong + 1
    end
end

function done(summary)
    local errors, total = summary.errors, 0
    for _, thread in ipairs(threads) do
        total = total + thread:get("wrong")
    end
    print(string.format('{"requests": %d, "wrong": %d, "errors": %d}', summary.requests, total,
        errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
