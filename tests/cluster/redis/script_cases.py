"""Scripts whose replies equal those of Redis 7.0. CASES holds (script, keys, args) tuples.

Each case expects its keys not to exist, and none depends on another.
"""

_VALUES = r"""
nil
true
false
3.99
-3.99
2^53
''
'a\0b'
{}
{1, 'a', {2, {}}, true, false, 3}
{1, nil, 3}
{a = 1}
type
cjson.null
{ok = 'fine'}
{ok = 'a\r\nb'}
{ok = 1}
{err = 'CODE text'}
{err = 'a\r\nb\r\n'}
{err = 'E a', ok = 'b'}
{1, {err = 'E inner'}, {ok = 'x'}}
{double = 0.1}
{double = 1/0}
{double = 3}
{double = 'x'}
{big_number = '123456789012345678901234567890'}
{verbatim_string = {format = 'txt', string = 'a\nb'}}
{verbatim_string = {format = 'txt'}}
{map = {a = 1}}
{map = {}}
{map = {{1}, {map = {b = true}}}}
{set = {a = true}}
{set = {5, 6}}
setmetatable({}, {__index = function() return 1 end})
"""

_SCRIPTS = r"""
x = 1
return x
return _G[1]
return _G[{}]
return os
return loadfile
return print
return setfenv
function f() end
redis.call = nil
KEYS = {}
KEYS[1] = 'a' return KEYS
rawset(_G, 'a', 1)
setmetatable(_G, {})
table.insert(string, 1)
getmetatable('').__index = {}
getmetatable(_G).x = 1
error('a')
error('a', 0)
error('a\r\nb')
error()
error(12)
error(true)
error({err = 'CODE text'})
assert(false)
assert(nil, 'why')
return 1 + {}
return nil .. 'a'
return ('a'):nope()
return 1 < 'a'
return +
return 'a
local function f() return f() + 1 end return f()
local function f() error('deep', 2) end f()
loadstring('error("inner")', 'name')()
coroutine.yield()
coroutine.wrap(function() error('in') end)()
return redis.call()
return redis.pcall()
return redis.call('get', {})
return redis.pcall('get', true)
return redis.error_reply('word')
return redis.error_reply('CODE text')
return redis.error_reply('-CODE text\r\n')
return redis.error_reply(1)
return redis.status_reply('fine')
return redis.status_reply()
return redis.sha1hex()
return redis.log(1)
return redis.log('a', 'b')
return redis.log(9, 'b')
return redis.log(redis.LOG_DEBUG, 'a', 1)
return redis.setresp()
return redis.setresp(4)
return redis.set_repl()
return redis.set_repl(9)
return redis.set_repl(redis.REPL_ALL)
return redis.acl_check_cmd()
return redis.acl_check_cmd('nope')
return table.concat({1, {}})
return table.insert({}, 1, 2, 3)
return table.sort({1, 'a'}, function(a, b) return a < b end)
return unpack({}, 1, 1e7)
return string.rep()
return string.gsub('a', 'a', true)
return string.format('%d', 'x')
return math.random(0)
return math.random(2, 1)
return math.random(1, 2, 3)
return math.max(1, 'x')
return collectgarbage('x')
return cjson.encode()
return cjson.encode_number_precision(15)
return cjson.encode_max_depth(1, 2)
return cmsgpack.pack()
return struct.pack('z')
return struct.pack('i')
return struct.pack('c5', 'a')
return struct.unpack('i', 'a')
return struct.unpack('b', 'a', 0)
return struct.size('s')
return struct.size('c0')
local t = {} t[1] = t return cjson.encode(t)
local t = {} t[1] = t return cmsgpack.pack(t)
local t = {3, 1, 2} table.sort(t) table.insert(t, 2, 9) table.insert(t, 7) return t
local t = {1, 2, 3} return {table.remove(t, 1), table.remove(t), #t, table.remove(t, 5)}
local t = {'b', 'a', 'C'} table.sort(t, function(a, b) return a > b end) return t
local t = {} for k, v in ('a=1, b=2'):gmatch('(%w+)=(%w+)') do t[#t + 1] = v .. k end return t
local t = {} for at in ('abc'):gmatch('()') do t[#t + 1] = at end return t
local t = {} for k in pairs(string) do t[#t + 1] = k end table.sort(t) return t
local t = {} for k in pairs(redis) do t[#t + 1] = k end table.sort(t) return t
local t = {} for k in next, cjson do t[#t + 1] = k end table.sort(t) return t
local c = cjson.new() c.encode_number_precision(3) return {c.encode(1/3), cjson.encode(1/3)}
local c = cjson.new() c.encode_sparse_array(true) return c.encode({[50] = 1})
local c = cjson.new() c.encode_invalid_numbers('null') return c.encode({1/0})
local c = cjson.new() c.encode_invalid_numbers(true) return c.encode({-1/0, 0/0})
local c = cjson.new() c.decode_invalid_numbers(false) return c.decode('0x10')
local c = cjson.new() c.decode_max_depth(1) return c.decode('[[]]')
local f = coroutine.wrap(function(a) return coroutine.yield(a + 1) * 2 end) return {f(1), f(5)}
math.randomseed(0) return {math.random(1000000), math.random(5, 9), tostring(math.random())}
math.randomseed(-7) return {math.random(1000000), math.random(-100, 100)}
"""

# Every result of these is compared as text, and so is an error.
_EXPRESSIONS = r"""
_VERSION, redis.LOG_WARNING, redis.REPL_REPLICA, redis.REPL_NONE
redis.replicate_commands(), redis.breakpoint(), redis.debug()
redis.sha1hex(''), redis.sha1hex('abc'), redis.sha1hex(12)
redis.acl_check_cmd('get', 'a')
pcall(error, {err = 'text'})
pcall(error)
pcall(select, 2, 'a', 'b')
xpcall(function() error('a') end, function(e) return e .. '!' end)
xpcall(function() return 1, 2 end, error)
coroutine.resume(coroutine.create(function() error('a') end))
coroutine.resume(1)
coroutine.running()
loadstring('return 1 + 1')()
loadstring('return +')
loadstring('\27Lua')
load(coroutine.wrap(function() coroutine.yield('return ') coroutine.yield('5') end))()
tostring(setmetatable({}, {__tostring = function() return 'own' end})), cjson.null
1e15, 1e100, 0.1, 2^53, tonumber('0x10'), tonumber('z', 36)
rawget(_G, 'nope'), rawget(math, 'pi'), next({})
unpack({1, 2, 3}, -1, 2)
table.concat({1, 2.5, 'a'}, ', '), table.concat({1, 2, 3}, '', 2), table.concat({}, 'x')
table.maxn({[7] = 1}), table.getn({1, 2}), table.foreachi({4}, math.max)
('ab'):rep(3), ('ab'):rep(0), ('ab'):rep(-1), ('aZ\200'):upper(), ('aZ'):lower(), ('ab'):reverse()
('%5d|%-5s|%.2f|%x|%q|%%'):format(1, 'a', 1.005, 255, 'a\n"')
('%s|%5.1f%%'):format(('x'):rep(60000), 2):sub(-10)
string.char(65, '66'), ('abc'):byte(1, -1)
('abc'):find('b', -10), ('abc'):find('', 10), ('a.c'):find('.', 1, true), ('a\0b'):find('\0b')
('abc'):gsub('', '-')
('abc'):gsub('%w', '%0%0', 2)
('abc'):gsub('(a)(b)', '%2%1%%')
('abc'):gsub('b', '%2')
('abc'):gsub('.', {a = 1, b = false})
('abc'):gsub('.', string.upper)
('abc'):gsub('.', function() return {} end)
('aaa'):gsub('^a', 'b')
math.floor(-1.5), math.fmod(7, 3), math.max(1, '5'), math.min(2, -1), math.huge
bit.band(255, 15), bit.bor(1, '2'), bit.bxor(5, 3), bit.bnot(0), bit.tobit(2^32 + 1)
bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-16, 2), bit.rol(1, 33), bit.bswap(1)
bit.tohex(255), bit.tohex(255, 2), bit.tohex(255, -4), bit.tohex(255, 20)
cjson.encode_sparse_array()
cjson.decode('null') == cjson.null
cmsgpack.pack(1, 'a', {}, type)
cmsgpack.unpack('\1\192\195')
cmsgpack.unpack('\193')
cmsgpack.unpack('\146\1')
cmsgpack.unpack('\196\1a')
cmsgpack.unpack('\129\192\1')
cmsgpack.unpack('\207' .. ('\255'):rep(8))
cmsgpack.unpack_one('\1\2\3', 1)
cmsgpack.unpack_one('\1\2\3', 9)
cmsgpack.unpack_one('\1\2\3', -1)
cmsgpack.unpack_limit('\1\2\3', 2)
cmsgpack.unpack_limit('\1\2\3', 5, 1)
struct.unpack('Bc0s', '\2abcd\0')
struct.unpack('c2xb', 'abcde', 2)
struct.unpack('s', 'a')
struct.unpack('c0', 'a')
struct.pack('dLc0', 1.5, 3, 'abc')
struct.pack('sc2', 'a', 'bcd')
struct.pack('i33', 1)
struct.pack('!3i', 1)
"""

_PATTERNS = r"""
%a+ %A+ %d+$ ^%l* (%w+):(%d+) ()%s() [%d:]+ [^%a]+ [a-f]+ []x]+ [%]-] .- .-%d a?k?e %b() %bxx
%f[%w]%w+ %f[%W] (.)%1 ((%a)(%a)) %p+ %u %x+ %c %z $ ^ a$b % [a (a a) %1 %b %fa (()) %.
""".split()

_ENCODED = r"""
0
-1
127
128
-32
-33
-128
-129
255
256
65535
65536
-32769
2^32
-2^31 - 1
2^53
2^63
0.5
0.1
1e100
1/0
true
''
'a/"\\\b\f\n\r\t\1\127\255'
('x'):rep(32)
('x'):rep(256)
{}
{1, 2, {3}}
{1, nil, 3}
{[20] = 1}
{[1.5] = 1}
{[true] = 1}
{a = {b = false}}
{('x'):rep(16):byte(1, -1)}
{type}
"""

_JSON = r"""
[1, -2.5e3, true, false, null, "a", {}, []]
 { "a" : { "b" : [ ] } }
"\u0041\u00e9\u20ac\ud83d\ude00\u0000\/\n"
[0x10, +1, 01, 1.]
12345678901234567890
{"a":}
{1
{"a" 1
{"a":1 1
{"a":1,}
[1 "a"
[1,]
[1
1 null
"a
"a\x"
"\ud800"
"\udc00"
"\u12"
nul
-
]
Infinity
"""

_FORMATS = 'b B >h <H >i3 I4 >l L T >f d !bi !2bd >!4bxh i16'.split()

# KEYS[1] is the only key.
_COMMANDS = r"""
return redis.call('get', KEYS[1])
return type(redis.call('get', KEYS[1]))
return redis.call('set', KEYS[1], ARGV[1])
return redis.call('set', KEYS[1], 1).ok
return redis.call('incrby', KEYS[1], 5) + 1
return redis.call('incrby', KEYS[1], 'x')
return redis.pcall('incrby', KEYS[1], 'x')
return redis.pcall('incrby', KEYS[1], 'x').err
return {pcall(redis.call, 'incrby', KEYS[1], 'x')}
return redis.call('mget', KEYS[1], KEYS[1])
redis.call('set', KEYS[1], 1) return redis.call('lpush', KEYS[1], 1)
redis.call('rpush', KEYS[1], 1e15, 1e17, 0.1, -5, 1/0) return redis.call('lrange', KEYS[1], 0, -1)
redis.call('hset', KEYS[1], 'a', 1) return redis.call('hgetall', KEYS[1])
redis.call('sadd', KEYS[1], 'a') return redis.call('smembers', KEYS[1])
redis.call('zadd', KEYS[1], 1.5, 'a') return redis.call('zscore', KEYS[1], 'a')
redis.call('zadd', KEYS[1], 2, 'a') return redis.call('zrange', KEYS[1], 0, -1, 'withscores')
"""


def _lines(text):
    return text.strip('\n').split('\n')


def _shown(expressions):
    return ("local function show(...) local t = {...} "
            "for i = 1, select('#', ...) do t[i] = tostring(t[i]) end return t end "
            f"return show(pcall(function() return {expressions} end))")


def _cases():
    for start in ('', 'redis.setresp(3) '):
        for value in _lines(_VALUES):
            yield f'{start}return {value}', [], []
        for script in _lines(_COMMANDS):
            yield start + script, ['key'], ['value']
    yield 'return {KEYS, ARGV, #KEYS, #ARGV}', ['{k}1', '{k}2'], ['a', '', '3']
    yield 'local a = 1\n\nerror("third line")', [], []
    for script in _lines(_SCRIPTS):
        yield script, [], []
    for expressions in _lines(_EXPRESSIONS):
        yield _shown(expressions), [], []
    for pattern in _PATTERNS:
        for call in ('find(ARGV[2])', 'gsub(ARGV[2], "<%1>")'):
            yield _shown(f'ARGV[1]:{call}'), [], ['key:12 (a(b)) x]-xx Cafe.\t77', pattern]
    for value in _lines(_ENCODED):
        yield _shown(f'cjson.encode({value})'), [], []
        yield (f'local packed = cmsgpack.pack({value}) '
               'return {packed, cmsgpack.pack(cmsgpack.unpack(packed))}'), [], []
    for text in _lines(_JSON) + ['', '[' * 1001]:
        yield _shown('cjson.encode(cjson.decode(ARGV[1]))'), [], [text]
    for layout in _FORMATS:
        yield _shown('struct.size(ARGV[1]), struct.pack(ARGV[1], -2, 300.5)'), [], [layout]
        yield _shown('struct.unpack(ARGV[1], struct.pack(ARGV[1], 100, -3))'), [], [layout]


CASES = list(_cases())
