// Every command has one row here. It decides how a request is checked, queued, routed, split and
// run, and what COMMAND and HELP say about it. Subcommands follow their command.
//
//   name, arity, scope, keys, access, role, speed, merge, group, syntax, summary, handler...
//
// Command describes the columns. The handler of a SESSION_COMMAND is in common/redis, and both
// servers run it. That of a DATA_COMMAND is in cacheserver/commands, and a master forwards the
// request. A file that includes this one defines the two macros.
// clang-format off

DATA_COMMAND("get", 2, kKeys, kOneKey, kRead | kReturnsValues, kReaders, kFast, kWhole, "string",
  "key", "Returns a key's value.", Get)
DATA_COMMAND("set", -3, kKeys, kOneKey, kWrite | kGrow, kWriters, kSlow, kWhole, "string",
  "key value [NX|XX] [GET] [EX s|PX ms|EXAT unix-s|PXAT unix-ms|KEEPTTL]", "Stores a value.",
  Set, PlanSet)
DATA_COMMAND("setnx", 3, kKeys, kOneKey, kRead | kWrite | kGrow, kWriters, kFast, kWhole, "string",
  "key value", "Stores a value if the key is absent.", SetNx)
DATA_COMMAND("setex", 4, kKeys, kOneKey, kWrite | kGrow, kWriters, kSlow, kWhole, "string",
  "key seconds value", "Stores a value for some seconds.", With<SetEx, kSeconds>)
DATA_COMMAND("psetex", 4, kKeys, kOneKey, kWrite | kGrow, kWriters, kSlow, kWhole, "string",
  "key milliseconds value", "Stores a value for some milliseconds.", With<SetEx, kMillis>)
DATA_COMMAND("getset", 3, kKeys, kOneKey, kRead | kWrite | kGrow | kReturnsValues,
  kWriters, kFast, kWhole, "string",
  "key value", "Stores a value and returns the old one.", GetSet)
DATA_COMMAND("getdel", 2, kKeys, kOneKey, kRead | kErase | kReturnsValues,
  kWriters, kFast, kWhole, "string",
  "key", "Removes a key and returns its value.", GetDel)
DATA_COMMAND("getex", -2, kKeys, kOneKey, kRead | kWrite | kRewrites | kReturnsValues,
  kWriters, kFast, kWhole, "string",
  "key [EX s|PX ms|EXAT unix-s|PXAT unix-ms|PERSIST]",
  "Returns a key's value and changes its expiry.", GetEx, PlanGetEx)
DATA_COMMAND("mget", -2, kKeys, kAllKeys, kRead | kReturnsValues, kReaders, kFast, kByKey, "string",
  "key [key ...]", "Returns the values of several keys.", MGet)
DATA_COMMAND("mset", -3, kKeys, kPairs, kWrite | kGrow, kWriters, kSlow, kAllOk, "string",
  "key value [key value ...]", "Stores several values.", MSet)
DATA_COMMAND("msetnx", -3, kKeys, kPairs, kRead | kWrite | kGrow, kWriters, kSlow, kWhole, "string",
  "key value [key value ...]", "Stores several values if all the keys are absent.", MSetNx)
DATA_COMMAND("append", 3, kKeys, kOneKey, kAdds | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key value", "Adds bytes to the end of a value.", Append)
DATA_COMMAND("strlen", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "string",
  "key", "Returns the length of a value.", StrLen)
DATA_COMMAND("getrange", 4, kKeys, kOneKey, kReads,
  kReaders, kSlow, kWhole, "string",
  "key start end", "Returns part of a value.", GetRange)
DATA_COMMAND("substr", 4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "string",
  "key start end", "The old name of GETRANGE.", GetRange)
DATA_COMMAND("setrange", 4, kKeys, kOneKey, kAdds,
  kWriters, kSlow, kWhole, "string",
  "key offset value", "Overwrites part of a value.", SetRange)
DATA_COMMAND("incr", 2, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key", "Adds one to a counter.", Incr)
DATA_COMMAND("decr", 2, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key", "Takes one from a counter.", Decr)
DATA_COMMAND("incrby", 3, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key amount", "Adds to a counter.", Incr)
DATA_COMMAND("decrby", 3, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key amount", "Takes from a counter.", Decr)
DATA_COMMAND("incrbyfloat", 3, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates,
  kWriters, kFast, kWhole, "string",
  "key amount", "Adds to a floating-point number.", IncrByFloat)
DATA_COMMAND("lcs", -3, kKeys, kTwoKeys, kReads, kReaders, kSlow, kWhole, "string",
  "key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]",
  "Finds the longest common subsequence of two values.", Lcs)

DATA_COMMAND("getbit", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "bitmap",
  "key offset", "Returns one bit of a value.", GetBit)
DATA_COMMAND("setbit", 4, kKeys, kOneKey, kAdds,
  kWriters, kSlow, kWhole, "bitmap",
  "key offset bit", "Sets one bit of a value, and returns the old one.", SetBit)
DATA_COMMAND("bitcount", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "bitmap",
  "key [start end [BYTE|BIT]]", "Counts the bits that are set.", BitCount)
DATA_COMMAND("bitpos", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "bitmap",
  "key bit [start [end [BYTE|BIT]]]", "Finds the first bit that has a value.", BitPos)
DATA_COMMAND("bitop", -4, kKeys, kAfterOperation,
  kAdds | kAccumulates, kWriters, kSlow, kWhole, "bitmap",
  "AND|OR|XOR|NOT destination key [key ...]", "Combines values bit by bit.", BitOp)
DATA_COMMAND("bitfield", -2, kKeys, kOneKey, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "bitmap",
  "key [GET type offset|SET type offset value|INCRBY type offset amount|OVERFLOW WRAP|SAT|FAIL ...]",
  "Reads and changes integers at any bits of a value.", BitField)
DATA_COMMAND("bitfield_ro", -2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "bitmap",
  "key [GET type offset ...]", "Reads integers at any bits of a value.", BitField)

DATA_COMMAND("pfadd", -2, kKeys, kOneKey, kAdds,
  kWriters, kFast, kWhole, "hyperloglog",
  "key [element ...]", "Adds elements to a HyperLogLog.", PfAdd)
DATA_COMMAND("pfcount", -2, kKeys, kAllKeys, kReads,
  kReaders, kSlow, kWhole, "hyperloglog",
  "key [key ...]", "Estimates the distinct elements of HyperLogLogs together.", PfCount)
DATA_COMMAND("pfmerge", -2, kKeys, kAllKeys, kAdds,
  kWriters, kSlow, kWhole, "hyperloglog",
  "destination [source ...]", "Adds the elements of HyperLogLogs to another.", PfMerge)

DATA_COMMAND("hset", -4, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "hash",
  "key field value [field value ...]", "Stores fields, and counts the new ones.", HSet)
DATA_COMMAND("hmset", -4, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "hash",
  "key field value [field value ...]", "Stores fields.", HSet)
DATA_COMMAND("hsetnx", 4, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "hash",
  "key field value", "Stores a field if it is absent.", HSetNx)
DATA_COMMAND("hget", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "hash",
  "key field", "Returns a field's value.", HGet)
DATA_COMMAND("hmget", -3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "hash",
  "key field [field ...]", "Returns the values of several fields.", HMGet)
DATA_COMMAND("hdel", -3, kKeys, kOneKey, kRemoves, kWriters, kFast, kWhole, "hash",
  "key field [field ...]", "Removes fields.", HDel)
DATA_COMMAND("hlen", 2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "hash",
  "key", "Counts the fields.", HLen)
DATA_COMMAND("hstrlen", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "hash",
  "key field", "Returns the length of a field's value.", HStrLen)
DATA_COMMAND("hexists", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "hash",
  "key field", "Tells whether a field is present.", HExists)
DATA_COMMAND("hgetall", 2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "hash",
  "key", "Returns all fields with their values.", HGetAll)
DATA_COMMAND("hkeys", 2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "hash",
  "key", "Returns all fields.", HKeys)
DATA_COMMAND("hvals", 2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "hash",
  "key", "Returns all values.", HVals)
DATA_COMMAND("hincrby", 4, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "hash",
  "key field amount", "Adds to the integer in a field.", HIncrBy)
DATA_COMMAND("hincrbyfloat", 4, kKeys, kOneKey, kAdds | kAccumulates,
  kWriters, kFast, kWhole, "hash",
  "key field amount", "Adds to the floating-point number in a field.", HIncrByFloat)
DATA_COMMAND("hrandfield", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "hash",
  "key [count [WITHVALUES]]", "Returns fields at random.", HRandField)
DATA_COMMAND("hscan", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "hash",
  "key cursor [MATCH pattern] [COUNT count]", "Returns a page of fields with their values.", HScan)

DATA_COMMAND("lpush", -3, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "list",
  "key element [element ...]", "Adds elements at the start.", Push)
DATA_COMMAND("rpush", -3, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "list",
  "key element [element ...]", "Adds elements at the end.", Push)
DATA_COMMAND("lpushx", -3, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "list",
  "key element [element ...]", "Adds elements at the start, if the list exists.", Push)
DATA_COMMAND("rpushx", -3, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "list",
  "key element [element ...]", "Adds elements at the end, if the list exists.", Push)
DATA_COMMAND("lpop", -2, kKeys, kOneKey, kRemoves | kAccumulates, kWriters, kFast, kWhole, "list",
  "key [count]", "Takes the first elements.", Pop)
DATA_COMMAND("rpop", -2, kKeys, kOneKey, kRemoves | kAccumulates, kWriters, kFast, kWhole, "list",
  "key [count]", "Takes the last elements.", Pop)
DATA_COMMAND("blpop", -3, kKeys, kBeforeTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "list",
  "key [key ...] seconds", "Takes the first element of a list, or waits for one.", BlockingPop)
DATA_COMMAND("brpop", -3, kKeys, kBeforeTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "list",
  "key [key ...] seconds", "Takes the last element of a list, or waits for one.", BlockingPop)
DATA_COMMAND("lmpop", -4, kKeys, kCountedKeys, kRemoves | kAccumulates,
  kWriters, kSlow, kWhole, "list",
  "numkeys key [key ...] LEFT|RIGHT [COUNT count]",
  "Takes elements from the first list that has any.", MultiPop)
DATA_COMMAND("blmpop", -5, kKeys, kCountedAfterTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "list",
  "seconds numkeys key [key ...] LEFT|RIGHT [COUNT count]", "As LMPOP, but waits for an element.",
  MultiPop)
DATA_COMMAND("lmove", 5, kKeys, kTwoKeys, kAdds | kAccumulates, kWriters, kSlow, kWhole, "list",
  "source destination LEFT|RIGHT LEFT|RIGHT", "Moves an element from one list to another.", LMove)
DATA_COMMAND("blmove", 6, kKeys, kTwoKeys, kAdds | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "list",
  "source destination LEFT|RIGHT LEFT|RIGHT seconds", "As LMOVE, but waits for an element.", LMove)
DATA_COMMAND("rpoplpush", 3, kKeys, kTwoKeys, kAdds | kAccumulates, kWriters, kSlow, kWhole, "list",
  "source destination", "Moves the last element of one list to the start of another.", LMove)
DATA_COMMAND("brpoplpush", 4, kKeys, kTwoKeys, kAdds | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "list",
  "source destination seconds", "As RPOPLPUSH, but waits for an element.", LMove)
DATA_COMMAND("llen", 2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "list",
  "key", "Counts the elements.", LLen)
DATA_COMMAND("lindex", 3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "list",
  "key index", "Returns one element.", LIndex)
DATA_COMMAND("lset", 4, kKeys, kOneKey, kAdds, kWriters, kSlow, kWhole, "list",
  "key index element", "Replaces one element.", LSet)
DATA_COMMAND("lrange", 4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "list",
  "key start stop", "Returns a range of elements.", LRange)
DATA_COMMAND("ltrim", 4, kKeys, kOneKey, kRemoves | kAccumulates, kWriters, kSlow, kWhole, "list",
  "key start stop", "Removes all but a range of elements.", LTrim)
DATA_COMMAND("linsert", 5, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kSlow, kWhole, "list",
  "key BEFORE|AFTER pivot element", "Adds an element beside another.", LInsert)
DATA_COMMAND("lrem", 4, kKeys, kOneKey, kRemoves | kAccumulates, kWriters, kSlow, kWhole, "list",
  "key count element", "Removes elements that equal one.", LRem)
DATA_COMMAND("lpos", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "list",
  "key element [RANK rank] [COUNT count] [MAXLEN length]", "Finds elements that equal one.", LPos)

DATA_COMMAND("sadd", -3, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "set",
  "key member [member ...]", "Adds members.", SAdd)
DATA_COMMAND("srem", -3, kKeys, kOneKey, kRemoves, kWriters, kFast, kWhole, "set",
  "key member [member ...]", "Removes members.", SRem)
DATA_COMMAND("scard", 2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "set",
  "key", "Counts the members.", SCard)
DATA_COMMAND("sismember", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "set",
  "key member", "Tells whether something is a member.", SIsMember)
DATA_COMMAND("smismember", -3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "set",
  "key member [member ...]", "Tells which of several are members.", SIsMember)
DATA_COMMAND("smembers", 2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "set",
  "key", "Returns all members.", SMembers)
DATA_COMMAND("smove", 4, kKeys, kTwoKeys, kRemoves | kRenames, kWriters, kFast, kWhole, "set",
  "source destination member", "Moves a member from one set to another.", SMove)
DATA_COMMAND("spop", -2, kKeys, kOneKey, kRemoves | kAccumulates, kWriters, kFast, kWhole, "set",
  "key [count]", "Takes members at random.", SPop)
DATA_COMMAND("srandmember", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "set",
  "key [count]", "Returns members at random.", SRandMember)
DATA_COMMAND("sscan", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "set",
  "key cursor [MATCH pattern] [COUNT count]", "Returns a page of members.", SScan)
DATA_COMMAND("sinter", -2, kKeys, kAllKeys, kReads, kReaders, kSlow, kWhole, "set",
  "key [key ...]", "Returns the members that all sets have.", CombineSets)
DATA_COMMAND("sunion", -2, kKeys, kAllKeys, kReads, kReaders, kSlow, kWhole, "set",
  "key [key ...]", "Returns the members that any set has.", CombineSets)
DATA_COMMAND("sdiff", -2, kKeys, kAllKeys, kReads, kReaders, kSlow, kWhole, "set",
  "key [key ...]", "Returns the members that only the first set has.", CombineSets)
DATA_COMMAND("sinterstore", -3, kKeys, kAllKeys, kAdds, kWriters, kSlow, kWhole, "set",
  "destination key [key ...]", "Stores what SINTER returns.", CombineSets)
DATA_COMMAND("sunionstore", -3, kKeys, kAllKeys, kAdds, kWriters, kSlow, kWhole, "set",
  "destination key [key ...]", "Stores what SUNION returns.", CombineSets)
DATA_COMMAND("sdiffstore", -3, kKeys, kAllKeys, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "set",
  "destination key [key ...]", "Stores what SDIFF returns.", CombineSets)
DATA_COMMAND("sintercard", -3, kKeys, kCountedKeys, kReads, kReaders, kSlow, kWhole, "set",
  "numkeys key [key ...] [LIMIT limit]", "Counts the members that all sets have.", SInterCard)

DATA_COMMAND("zadd", -4, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "sorted-set",
  "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
  "Adds members, or changes their scores.", ZAdd)
DATA_COMMAND("zincrby", 4, kKeys, kOneKey, kAdds | kAccumulates,
  kWriters, kFast, kWhole, "sorted-set",
  "key amount member", "Adds to a member's score.", ZAdd)
DATA_COMMAND("zrem", -3, kKeys, kOneKey, kRemoves, kWriters, kFast, kWhole, "sorted-set",
  "key member [member ...]", "Removes members.", ZRem)
DATA_COMMAND("zcard", 2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key", "Counts the members.", ZCard)
DATA_COMMAND("zscore", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key member", "Returns a member's score.", ZScore)
DATA_COMMAND("zmscore", -3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key member [member ...]", "Returns the scores of several members.", ZScore)
DATA_COMMAND("zrank", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key member", "Counts the members before one.", ZRank)
DATA_COMMAND("zrevrank", 3, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key member", "Counts the members after one.", ZRank)
DATA_COMMAND("zrandmember", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key [count [WITHSCORES]]", "Returns members at random.", ZRandMember)
DATA_COMMAND("zscan", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key cursor [MATCH pattern] [COUNT count]", "Returns a page of members with their scores.", ZScan)
DATA_COMMAND("zrange", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
  "Returns a range of members.", ZRange)
DATA_COMMAND("zrangestore", -5, kKeys, kTwoKeys, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "destination source start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count]",
  "Stores what ZRANGE returns.", ZRange)
DATA_COMMAND("zrevrange", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key start stop [WITHSCORES]", "Returns a range of members, from the highest.", ZRange)
DATA_COMMAND("zrangebyscore", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key min max [WITHSCORES] [LIMIT offset count]", "Returns the members between two scores.",
  ZRange)
DATA_COMMAND("zrevrangebyscore", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key max min [WITHSCORES] [LIMIT offset count]",
  "Returns the members between two scores, from the highest.", ZRange)
DATA_COMMAND("zrangebylex", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key min max [LIMIT offset count]", "Returns the members between two names.", ZRange)
DATA_COMMAND("zrevrangebylex", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "key max min [LIMIT offset count]", "Returns the members between two names, from the highest.",
  ZRange)
DATA_COMMAND("zcount", 4, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key min max", "Counts the members between two scores.", ZCount)
DATA_COMMAND("zlexcount", 4, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "sorted-set",
  "key min max", "Counts the members between two names.", ZCount)
DATA_COMMAND("zremrangebyrank", 4, kKeys, kOneKey, kRemoves | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "key start stop", "Removes a range of members.", ZRemRange)
DATA_COMMAND("zremrangebyscore", 4, kKeys, kOneKey, kRemoves, kWriters, kSlow, kWhole, "sorted-set",
  "key min max", "Removes the members between two scores.", ZRemRange)
DATA_COMMAND("zremrangebylex", 4, kKeys, kOneKey, kRemoves, kWriters, kSlow, kWhole, "sorted-set",
  "key min max", "Removes the members between two names.", ZRemRange)
DATA_COMMAND("zpopmin", -2, kKeys, kOneKey, kRemoves | kAccumulates,
  kWriters, kFast, kWhole, "sorted-set",
  "key [count]", "Takes the members with the lowest scores.", Pop)
DATA_COMMAND("zpopmax", -2, kKeys, kOneKey, kRemoves | kAccumulates,
  kWriters, kFast, kWhole, "sorted-set",
  "key [count]", "Takes the members with the highest scores.", Pop)
DATA_COMMAND("bzpopmin", -3, kKeys, kBeforeTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kFast, kWhole, "sorted-set",
  "key [key ...] seconds", "Takes the lowest member of a sorted set, or waits for one.",
  BlockingPop)
DATA_COMMAND("bzpopmax", -3, kKeys, kBeforeTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kFast, kWhole, "sorted-set",
  "key [key ...] seconds", "Takes the highest member of a sorted set, or waits for one.",
  BlockingPop)
DATA_COMMAND("zmpop", -4, kKeys, kCountedKeys, kRemoves | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "numkeys key [key ...] MIN|MAX [COUNT count]",
  "Takes members from the first sorted set that has any.", MultiPop)
DATA_COMMAND("bzmpop", -5, kKeys, kCountedAfterTimeout, kRemoves | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "sorted-set",
  "seconds numkeys key [key ...] MIN|MAX [COUNT count]", "As ZMPOP, but waits for a member.",
  MultiPop)
DATA_COMMAND("zinter", -3, kKeys, kCountedKeys, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]",
  "Returns the members that all sets have.", CombineSortedSets)
DATA_COMMAND("zunion", -3, kKeys, kCountedKeys, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]",
  "Returns the members that any set has.", CombineSortedSets)
DATA_COMMAND("zdiff", -3, kKeys, kCountedKeys, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "numkeys key [key ...] [WITHSCORES]", "Returns the members that only the first set has.",
  CombineSortedSets)
DATA_COMMAND("zinterstore", -4, kKeys, kTargetAndCounted, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "destination numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX]",
  "Stores what ZINTER returns.", CombineSortedSets)
DATA_COMMAND("zunionstore", -4, kKeys, kTargetAndCounted, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "destination numkeys key [key ...] [WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX]",
  "Stores what ZUNION returns.", CombineSortedSets)
DATA_COMMAND("zdiffstore", -4, kKeys, kTargetAndCounted, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "sorted-set",
  "destination numkeys key [key ...]", "Stores what ZDIFF returns.", CombineSortedSets)
DATA_COMMAND("zintercard", -3, kKeys, kCountedKeys, kReads, kReaders, kSlow, kWhole, "sorted-set",
  "numkeys key [key ...] [LIMIT limit]", "Counts the members that all sets have.",
  CombineSortedSets)

DATA_COMMAND("geoadd", -5, kKeys, kOneKey, kAdds, kWriters, kSlow, kWhole, "geo",
  "key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]",
  "Adds places, or moves them.", GeoAdd)
DATA_COMMAND("geopos", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key [member ...]", "Returns the coordinates of places.", GeoPos)
DATA_COMMAND("geohash", -2, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key [member ...]", "Returns the geohashes of places.", GeoHash)
DATA_COMMAND("geodist", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key member member [M|KM|FT|MI]", "Returns the distance between two places.", GeoDist)
DATA_COMMAND("geosearch", -7, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key FROMMEMBER member|FROMLONLAT longitude latitude "
  "[BYRADIUS radius unit|BYBOX width height unit] [WITHCOORD] [WITHDIST] [WITHHASH] "
  "[COUNT count [ANY]] [ASC|DESC]", "Returns the places in a circle or a box.", GeoSearch)
DATA_COMMAND("geosearchstore", -8, kKeys, kTwoKeys, kAdds | kAccumulates,
  kWriters, kSlow, kWhole, "geo",
  "destination source FROMMEMBER member|FROMLONLAT longitude latitude "
  "[BYRADIUS radius unit|BYBOX width height unit] [COUNT count [ANY]] [ASC|DESC] [STOREDIST]",
  "Stores what GEOSEARCH returns.", GeoSearch)
DATA_COMMAND("georadius", -6, kKeys, kGeoKeys, kAdds, kWriters, kSlow, kWhole, "geo",
  "key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] "
  "[ASC|DESC] [STORE key|STOREDIST key]", "Returns or stores the places around a point.", GeoSearch)
DATA_COMMAND("georadius_ro", -6, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key longitude latitude radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] "
  "[ASC|DESC]", "Returns the places around a point.", GeoSearch)
DATA_COMMAND("georadiusbymember", -5, kKeys, kGeoKeys, kAdds, kWriters, kSlow, kWhole, "geo",
  "key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] "
  "[STORE key|STOREDIST key]", "Returns or stores the places around another.", GeoSearch)
DATA_COMMAND("georadiusbymember_ro", -5, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "geo",
  "key member radius unit [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
  "Returns the places around another.", GeoSearch)

DATA_COMMAND("xadd", -5, kKeys, kOneKey, kAdds | kAccumulates, kWriters, kFast, kWhole, "stream",
  "key [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value "
  "[field value ...]", "Adds an entry.", XAdd)
DATA_COMMAND("xtrim", -4, kKeys, kOneKey, kRemoves, kWriters, kSlow, kWhole, "stream",
  "key MAXLEN|MINID [=|~] threshold [LIMIT count]", "Removes the oldest entries.", XTrim)
DATA_COMMAND("xdel", -3, kKeys, kOneKey, kRemoves, kWriters, kFast, kWhole, "stream",
  "key id [id ...]", "Removes entries.", XDel)
DATA_COMMAND("xlen", 2, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "stream",
  "key", "Counts the entries.", XLen)
DATA_COMMAND("xrange", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "stream",
  "key start end [COUNT count]", "Returns the entries between two ids.", XRange)
DATA_COMMAND("xrevrange", -4, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "stream",
  "key end start [COUNT count]", "Returns the entries between two ids, from the newest.", XRange)
DATA_COMMAND("xsetid", -3, kKeys, kOneKey, kAdds, kWriters, kFast, kWhole, "stream",
  "key id [ENTRIESADDED count] [MAXDELETEDID id]", "Sets a stream's last id.", XSetId)
DATA_COMMAND("xread", -4, kKeys, kStreamKeys, kReads | kBlocks, kReaders, kSlow, kWhole, "stream",
  "[COUNT count] [BLOCK ms] STREAMS key [key ...] id [id ...]",
  "Returns the entries after some ids, or waits for one.", XRead)
DATA_COMMAND("xreadgroup", -7, kKeys, kStreamKeys, kRemoves | kAccumulates | kBlocks,
  kWriters, kSlow, kWhole, "stream",
  "GROUP group consumer [COUNT count] [BLOCK ms] [NOACK] STREAMS key [key ...] id [id ...]",
  "Delivers entries to a consumer, or waits for one.", XRead)
DATA_COMMAND("xack", -4, kKeys, kOneKey, kRemoves, kWriters, kFast, kWhole, "stream",
  "key group id [id ...]", "Acknowledges delivered entries.", XAck)
DATA_COMMAND("xpending", -3, kKeys, kOneKey, kReads, kReaders, kSlow, kWhole, "stream",
  "key group [[IDLE ms] start end count [consumer]]",
  "Lists the entries that await acknowledgement.", XPending)
DATA_COMMAND("xclaim", -6, kKeys, kOneKey, kRemoves | kAccumulates,
  kWriters, kFast, kWhole, "stream",
  "key group consumer min-idle-ms id [id ...] [IDLE ms] [TIME unix-ms] [RETRYCOUNT count] "
  "[FORCE] [JUSTID] [LASTID id]", "Gives pending entries to another consumer.", XClaim)
DATA_COMMAND("xautoclaim", -6, kKeys, kOneKey, kRemoves | kAccumulates,
  kWriters, kFast, kWhole, "stream",
  "key group consumer min-idle-ms start [COUNT count] [JUSTID]",
  "Gives a consumer the entries that have been pending too long.", XAutoClaim)
SESSION_COMMAND("xgroup", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "stream",
  "subcommand", "Manages consumer groups.", nullptr)
DATA_COMMAND("xgroup|create", -5, kKeys, kAfterSubcommand, kAdds, kWriters, kSlow, kWhole, "stream",
  "key group id|$ [MKSTREAM] [ENTRIESREAD count]", "Makes a group.", XGroup)
DATA_COMMAND("xgroup|setid", -5, kKeys, kAfterSubcommand, kRemoves,
  kWriters, kSlow, kWhole, "stream",
  "key group id|$ [ENTRIESREAD count]", "Sets the last id that a group has been delivered.", XGroup)
DATA_COMMAND("xgroup|destroy", 4, kKeys, kAfterSubcommand, kRemoves,
  kWriters, kSlow, kWhole, "stream",
  "key group", "Removes a group.", XGroup)
DATA_COMMAND("xgroup|createconsumer", 5, kKeys, kAfterSubcommand, kAdds,
  kWriters, kSlow, kWhole, "stream",
  "key group consumer", "Makes a consumer.", XGroup)
DATA_COMMAND("xgroup|delconsumer", 5, kKeys, kAfterSubcommand, kRemoves,
  kWriters, kSlow, kWhole, "stream",
  "key group consumer", "Removes a consumer, with its pending entries.", XGroup)
SESSION_COMMAND("xgroup|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "stream",
  "", "Lists the subcommands.", Help)
SESSION_COMMAND("xinfo", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "stream",
  "subcommand", "Describes streams and their groups.", nullptr)
DATA_COMMAND("xinfo|stream", -3, kKeys, kAfterSubcommand, kReads, kReaders, kSlow, kWhole, "stream",
  "key [FULL [COUNT count]]", "Describes a stream.", XInfoStream)
DATA_COMMAND("xinfo|groups", 3, kKeys, kAfterSubcommand, kReads, kReaders, kSlow, kWhole, "stream",
  "key", "Describes a stream's groups.", XInfoGroups)
DATA_COMMAND("xinfo|consumers", 4, kKeys, kAfterSubcommand, kReads,
  kReaders, kSlow, kWhole, "stream",
  "key group", "Describes a group's consumers.", XInfoConsumers)
SESSION_COMMAND("xinfo|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "stream",
  "", "Lists the subcommands.", Help)

DATA_COMMAND("del", -2, kKeys, kAllKeys, kRead | kErase, kWriters, kSlow, kSum, "generic",
  "key [key ...]", "Removes keys.", Del)
DATA_COMMAND("unlink", -2, kKeys, kAllKeys, kRead | kErase, kWriters, kFast, kSum, "generic",
  "key [key ...]", "Removes keys, as DEL does.", Del)
DATA_COMMAND("exists", -2, kKeys, kAllKeys, kRead, kReaders, kFast, kSum, "generic",
  "key [key ...]", "Counts the keys that are present.", Exists)
DATA_COMMAND("touch", -2, kKeys, kAllKeys, kRead, kReaders, kFast, kSum, "generic",
  "key [key ...]", "Counts the keys that are present, as a use of each.", Exists)
DATA_COMMAND("type", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "generic",
  "key", "Returns the type of a key's value.", Type)
DATA_COMMAND("rename", 3, kKeys, kTwoKeys, kRemoves | kErase | kRenames,
  kWriters, kSlow, kWhole, "generic",
  "key newkey", "Gives a key another name.", Rename, PlanRename)
DATA_COMMAND("renamenx", 3, kKeys, kTwoKeys, kRemoves | kErase | kRenames,
  kWriters, kFast, kWhole, "generic",
  "key newkey", "Gives a key another name if that is free.", RenameNx, PlanRename)
DATA_COMMAND("copy", -3, kKeys, kCopiedKeys, kAdds,
  kWriters, kSlow, kWhole, "generic",
  "source destination [DB database] [REPLACE]", "Copies a value and its expiry.", Copy)
DATA_COMMAND("move", 3, kKeys, kMovedKey, kRemoves | kErase, kWriters, kFast, kWhole, "generic",
  "key database", "Moves a key to another database.", Move)
DATA_COMMAND("dump", 2, kKeys, kOneKey, kReads | kReturnsValues, kReaders, kSlow, kWhole, "generic",
  "key", "Returns a value in Redis's RDB format.", Dump)
DATA_COMMAND("restore", -4, kKeys, kOneKey, kAdds | kErase, kWriters, kSlow, kWhole, "generic",
  "key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds|FREQ frequency]",
  "Stores a value that DUMP has returned.", Restore)
DATA_COMMAND("restore-asking", -4, kKeys, kOneKey, kAdds | kErase,
  kWriters, kSlow, kWhole, "server",
  "key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds|FREQ frequency]",
  "As RESTORE. A node of a Redis Cluster sends it for MIGRATE.", Restore)
DATA_COMMAND("sort", -2, kKeys, kSortKeys, kAdds, kWriters, kSlow, kWhole, "generic",
  "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] [STORE destination]",
  "Sorts the elements of a list, a set or a sorted set.", Sort)
DATA_COMMAND("sort_ro", -2, kKeys, kSortKeys, kReads, kReaders, kSlow, kWhole, "generic",
  "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]",
  "As SORT, but stores nothing.", Sort)
SESSION_COMMAND("object", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "generic",
  "subcommand", "Describes how a key is kept and used.", nullptr)
DATA_COMMAND("object|encoding", 3, kKeys, kAfterSubcommand, kReads,
  kReaders, kSlow, kWhole, "generic",
  "key", "Names the encoding that Redis would be closest to.", ObjectEncoding)
DATA_COMMAND("object|refcount", 3, kKeys, kAfterSubcommand, kReads,
  kReaders, kSlow, kWhole, "generic",
  "key", "Counts the keys that share the value.", ObjectRefCount)
DATA_COMMAND("object|idletime", 3, kKeys, kAfterSubcommand, kReads | kAsksUse,
  kReaders, kSlow, kWhole, "generic",
  "key", "Returns for how many seconds the key has been unused at least.", ObjectIdleTime)
DATA_COMMAND("object|freq", 3, kKeys, kAfterSubcommand, kReads | kAsksUse,
  kReaders, kSlow, kWhole, "generic",
  "key", "Returns how often the key has been used lately.", ObjectFreq)
SESSION_COMMAND("object|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "generic",
  "", "Lists the subcommands.", Help)
DATA_COMMAND("expire", -3, kKeys, kOneKey, kRead | kWrite | kRewrites,
  kWriters, kFast, kWhole, "generic",
  "key seconds [NX|XX|GT|LT]", "Sets a key's time to live in seconds.",
  With<Expire, kSeconds>, PlanWith<PlanExpire, kSeconds>)
DATA_COMMAND("pexpire", -3, kKeys, kOneKey, kRead | kWrite | kRewrites,
  kWriters, kFast, kWhole, "generic",
  "key milliseconds [NX|XX|GT|LT]", "Sets a key's time to live in milliseconds.",
  With<Expire, kMillis>, PlanWith<PlanExpire, kMillis>)
DATA_COMMAND("expireat", -3, kKeys, kOneKey, kRead | kWrite | kRewrites,
  kWriters, kFast, kWhole, "generic",
  "key unix-seconds [NX|XX|GT|LT]", "Sets a key's expiry in Unix seconds.",
  With<Expire, kUnixSeconds>, PlanWith<PlanExpire, kUnixSeconds>)
DATA_COMMAND("pexpireat", -3, kKeys, kOneKey, kRead | kWrite | kRewrites,
  kWriters, kFast, kWhole, "generic",
  "key unix-milliseconds [NX|XX|GT|LT]", "Sets a key's expiry in Unix milliseconds.",
  With<Expire, kUnixMillis>, PlanWith<PlanExpire, kUnixMillis>)
DATA_COMMAND("ttl", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "generic",
  "key", "Returns a key's time to live in seconds.", With<Ttl, kSeconds>)
DATA_COMMAND("pttl", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "generic",
  "key", "Returns a key's time to live in milliseconds.", With<Ttl, kMillis>)
DATA_COMMAND("expiretime", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "generic",
  "key", "Returns a key's expiry in Unix seconds.", With<Ttl, kUnixSeconds>)
DATA_COMMAND("pexpiretime", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "generic",
  "key", "Returns a key's expiry in Unix milliseconds.", With<Ttl, kUnixMillis>)
DATA_COMMAND("persist", 2, kKeys, kOneKey, kRead | kWrite | kRewrites,
  kWriters, kFast, kWhole, "generic",
  "key", "Removes a key's expiry.", Persist)
DATA_COMMAND("randomkey", 1, kSweep, kNoKeys, kScan, kReaders, kSlow, kWhole, "generic",
  "", "Returns some key.", StartRandomKey, RandomKey)
DATA_COMMAND("keys", 2, kSweep, kNoKeys, kScan, kReaders, kSlow, kConcatenate, "generic",
  "pattern", "Returns all keys that match a pattern.", StartKeys, Keys)
DATA_COMMAND("scan", -2, kSweep, kNoKeys, kScan, kReaders, kSlow, kWhole, "generic",
  "cursor [MATCH pattern] [COUNT count] [TYPE type]", "Returns a page of keys.",
  StartScan, ScanAll)
DATA_COMMAND("wait", 3, kSweep, kNoKeys, kAwaitBackups, kWriters, kSlow, kMinimum, "generic",
  "backups milliseconds", "Waits until the backups have all earlier writes.", StartWait)

DATA_COMMAND("dbsize", 1, kSweep, kNoKeys, kScan, kReaders, kFast, kSum, "server",
  "", "Counts the keys of the database.", StartDbSize, DbSize)
DATA_COMMAND("flushdb", -1, kSweep, kNoKeys, kScan | kErase, kAdmins, kSlow, kAllOk, "server",
  "[ASYNC|SYNC]", "Removes all keys of the database.", StartFlush, Flush)
DATA_COMMAND("flushall", -1, kSweep, kNoKeys, kScan | kErase, kAdmins, kSlow, kAllOk, "server",
  "[ASYNC|SYNC]", "Removes all keys of every database.", StartFlush, Flush)
DATA_COMMAND("eval", -3, kKeys, kScriptKeys, kRemoves | kAccumulates | kScripted,
  kReaders, kSlow, kWhole, "scripting",
  "script numkeys [key ...] [arg ...]", "Runs a Lua script as one step.", Eval)
DATA_COMMAND("evalsha", -3, kKeys, kScriptKeys, kRemoves | kAccumulates | kScripted,
  kReaders, kSlow, kWhole, "scripting",
  "sha1 numkeys [key ...] [arg ...]", "Runs a script that has been loaded.", Eval)
DATA_COMMAND("eval_ro", -3, kKeys, kScriptKeys, kReads | kScripted,
  kReaders, kSlow, kWhole, "scripting",
  "script numkeys [key ...] [arg ...]", "Runs a script that may only read.", Eval)
DATA_COMMAND("evalsha_ro", -3, kKeys, kScriptKeys, kReads | kScripted,
  kReaders, kSlow, kWhole, "scripting",
  "sha1 numkeys [key ...] [arg ...]", "Runs a loaded script that may only read.", Eval)
SESSION_COMMAND("script", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "scripting",
  "subcommand", "Manages scripts.", nullptr)
DATA_COMMAND("script|load", 3, kKeys, kNoKeys, kBuffered | kScripted,
  kReaders, kSlow, kWhole, "scripting",
  "script", "Checks a script, keeps it, and returns its SHA-1.", ScriptLoad)
SESSION_COMMAND("script|exists", -3, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "scripting",
  "sha1 [sha1 ...]", "Tells which scripts this server has.", ScriptExists)
SESSION_COMMAND("script|flush", -2, kLocal, kNoKeys, kNone,
  kWriters, kSlow, kWhole, "scripting",
  "[ASYNC|SYNC]", "Forgets this server's scripts.", ScriptFlush)
SESSION_COMMAND("script|kill", 2, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "scripting",
  "", "Stops the scripts that are running, which then change nothing.", nullptr)
SESSION_COMMAND("script|help", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "scripting",
  "", "Lists the subcommands.", Help)

DATA_COMMAND("publish", 3, kKeys, kFreeChannel, kPublishes,
  kWriters, kFast, kWhole, "pubsub",
  "channel message", "Sends a message to a channel.", Publish)
DATA_COMMAND("spublish", 3, kKeys, kShardChannel, kPublishes,
  kWriters, kFast, kWhole, "pubsub",
  "channel message", "Sends a message to a shard channel.", Publish)
SESSION_COMMAND("subscribe", -2, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "channel [channel ...]", "Listens to channels.", nullptr)
SESSION_COMMAND("unsubscribe", -1, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "[channel ...]", "Stops listening to channels.", nullptr)
SESSION_COMMAND("psubscribe", -2, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "pattern [pattern ...]", "Listens to the channels that match patterns.", nullptr)
SESSION_COMMAND("punsubscribe", -1, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "[pattern ...]", "Stops listening to the channels that match patterns.", nullptr)
SESSION_COMMAND("ssubscribe", -2, kCluster, kAllKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "channel [channel ...]", "Listens to shard channels.", nullptr)
SESSION_COMMAND("sunsubscribe", -1, kCluster, kAllKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "[channel ...]", "Stops listening to shard channels.", nullptr)
SESSION_COMMAND("pubsub", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "subcommand", "Describes the subscriptions of the whole cluster.", nullptr)
DATA_COMMAND("pubsub|channels", -2, kKeys, kNoKeys, kBuffered,
  kReaders, kSlow, kWhole, "pubsub",
  "[pattern]", "Lists the channels that have subscribers.", PubSubChannels)
DATA_COMMAND("pubsub|numsub", -2, kKeys, kNoKeys, kBuffered,
  kReaders, kSlow, kWhole, "pubsub",
  "[channel ...]", "Counts channels' subscribers.", PubSubNumSub)
DATA_COMMAND("pubsub|numpat", 2, kKeys, kNoKeys, kBuffered,
  kReaders, kSlow, kWhole, "pubsub",
  "", "Counts the patterns that have subscribers.", PubSubNumPat)
DATA_COMMAND("pubsub|shardchannels", -2, kKeys, kNoKeys, kBuffered,
  kReaders, kSlow, kWhole, "pubsub",
  "[pattern]", "Lists the shard channels that have subscribers.", PubSubChannels)
DATA_COMMAND("pubsub|shardnumsub", -2, kKeys, kNoKeys, kBuffered,
  kReaders, kSlow, kWhole, "pubsub",
  "[channel ...]", "Counts shard channels' subscribers.", PubSubNumSub)
SESSION_COMMAND("pubsub|help", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "pubsub",
  "", "Lists the subcommands.", Help)

SESSION_COMMAND("time", 1, kLocal, kNoKeys, kNone, kReaders, kFast, kWhole, "server",
  "", "Returns the server's time.", Time)
SESSION_COMMAND("info", -1, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "[section ...]", "Describes the server.", Info)
SESSION_COMMAND("command", -1, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "", "Describes all commands.", CommandInfo)
SESSION_COMMAND("command|count", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "", "Counts the commands.", CommandCount)
SESSION_COMMAND("command|info", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "[name ...]", "Describes commands for programs.", CommandInfo)
SESSION_COMMAND("command|docs", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "[name ...]", "Describes commands for people.", CommandDocs)
SESSION_COMMAND("command|getkeys", -4, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "command arg [arg ...]", "Returns the keys that a request names.", CommandGetKeys)
SESSION_COMMAND("command|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)
SESSION_COMMAND("config", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "subcommand", "Reads and changes settings.", nullptr)
SESSION_COMMAND("config|get", -3, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "pattern [pattern ...]", "Returns settings under Redis's names.", ConfigGet)
SESSION_COMMAND("config|set", -4, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "server",
  "name value [name value ...]", "Sets notify-keyspace-events or slowlog-log-slower-than.", nullptr)
SESSION_COMMAND("config|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)
SESSION_COMMAND("monitor", 1, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "server",
  "", "Sends a line for each command from now on.", nullptr)
SESSION_COMMAND("slowlog", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "subcommand", "Shows the commands that took long.", nullptr)
SESSION_COMMAND("slowlog|get", -2, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "server",
  "[count [WITHSERVER]]", "Returns the latest slow commands.", nullptr)
SESSION_COMMAND("slowlog|len", 2, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Counts the slow commands that are kept.", nullptr)
SESSION_COMMAND("slowlog|reset", 2, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "server",
  "", "Forgets the slow commands.", nullptr)
SESSION_COMMAND("slowlog|help", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)
SESSION_COMMAND("latency", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "subcommand", "Shows how long commands take.", nullptr)
SESSION_COMMAND("latency|latest", 2, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Returns the latest and the highest spike.", nullptr)
SESSION_COMMAND("latency|history", 3, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "event", "Returns the slowest time of each second that had a slow command.", nullptr)
SESSION_COMMAND("latency|doctor", 2, kCluster, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Describes the spikes for people.", nullptr)
SESSION_COMMAND("latency|reset", -2, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "server",
  "[event ...]", "Forgets the spikes.", nullptr)
SESSION_COMMAND("latency|histogram", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "[command ...]", "Counts each command's calls by their time.", LatencyHistogram)
SESSION_COMMAND("latency|help", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)
SESSION_COMMAND("memory", -2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "subcommand", "Shows what takes memory.", nullptr)
DATA_COMMAND("memory|usage", -3, kKeys, kAfterSubcommand, kReads | kAsksUse,
  kReaders, kSlow, kWhole, "server",
  "key [SAMPLES count]", "Returns the bytes of one uncompressed copy of a key.", MemoryUsage)
SESSION_COMMAND("memory|stats", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Returns the memory by its use.", MemoryStats)
SESSION_COMMAND("memory|help", 2, kLocal, kNoKeys, kNone,
  kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)

DATA_COMMAND("assert", 4, kKeys, kOneKey, kReads, kReaders, kFast, kWhole, "transactions",
  "key VALUE value|PEXPIRETIME unix-ms",
  "Fails unless a key is as stated. Any error then undoes its whole transaction.", Assert)
SESSION_COMMAND("multi", 1, kControl, kNoKeys, kNone, kReaders, kFast, kWhole, "transactions",
  "", "Starts to queue a transaction.", Multi)
SESSION_COMMAND("exec", 1, kControl, kNoKeys, kNone, kReaders, kSlow, kWhole, "transactions",
  "", "Runs the transaction.", nullptr)
SESSION_COMMAND("discard", 1, kControl, kNoKeys, kNone, kReaders, kFast, kWhole, "transactions",
  "", "Drops the transaction.", Discard)
SESSION_COMMAND("watch", -2, kControl, kAllKeys, kRead, kReaders, kFast, kWhole, "transactions",
  "key [key ...]", "Makes EXEC fail if one of the keys changes first.", nullptr)
SESSION_COMMAND("unwatch", 1, kLocal, kNoKeys, kNone, kReaders, kFast, kWhole, "transactions",
  "", "Ends the watch on all keys.", Unwatch)

SESSION_COMMAND("hello", -1, kLocal, kNoKeys, kNone, kAnyone, kFast, kWhole, "connection",
  "[version [AUTH user password] [SETNAME name]]", "Chooses the protocol's version.", Hello)
SESSION_COMMAND("auth", -2, kLocal, kNoKeys, kNone, kAnyone, kFast, kWhole, "connection",
  "[user] password", "Logs in.", Auth)
SESSION_COMMAND("ping", -1, kLocal, kNoKeys, kNone, kReaders, kFast, kWhole, "connection",
  "[message]", "Returns PONG, or the message.", Ping)
SESSION_COMMAND("echo", 2, kLocal, kNoKeys, kNone, kReaders, kFast, kWhole, "connection",
  "message", "Returns the message.", EchoMessage)
SESSION_COMMAND("quit", -1, kControl, kNoKeys, kNone, kAnyone, kFast, kWhole, "connection",
  "", "Closes the connection.", Quit)
SESSION_COMMAND("reset", 1, kControl, kNoKeys, kNone, kAnyone, kFast, kWhole, "connection",
  "", "Makes the connection as new.", Reset)
SESSION_COMMAND("select", 2, kLocal, kNoKeys, kNone, kReaders, kFast, kWhole, "connection",
  "database", "Chooses one of the sixteen databases.", Select)
SESSION_COMMAND("client", -2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "subcommand", "Names and lists connections.", nullptr)
SESSION_COMMAND("client|id", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "", "Returns the connection's id.", ClientId)
SESSION_COMMAND("client|setname", 3, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "name", "Names the connection.", ClientSetName)
SESSION_COMMAND("client|getname", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "", "Returns the connection's name.", ClientGetName)
SESSION_COMMAND("client|setinfo", 4, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "LIB-NAME|LIB-VER value", "Tells which library the client uses.", ClientSetInfo)
SESSION_COMMAND("client|info", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "", "Describes the connection.", ClientInfo)
SESSION_COMMAND("client|list", -2, kLocal, kNoKeys, kNone, kAdmins, kSlow, kWhole, "connection",
  "[TYPE type|ID id [id ...]]", "Describes the server's connections.", ClientList)
SESSION_COMMAND("client|kill", -3, kCluster, kNoKeys, kNone,
  kAdmins, kSlow, kWhole, "connection",
  "address | [ID id] [TYPE type] [USER default] [ADDR address] [LADDR address] [SKIPME yes|no]",
  "Ends connections.", nullptr)
SESSION_COMMAND("client|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "connection",
  "", "Lists the subcommands.", Help)

DATA_COMMAND("readonly", 1, kTopology, kNoKeys, kNone, kReaders, kFast, kWhole, "cluster",
  "", "Lets a backup answer this connection's reads.", ReadOnly)
DATA_COMMAND("readwrite", 1, kTopology, kNoKeys, kNone, kReaders, kFast, kWhole, "cluster",
  "", "Lets only a primary answer.", ReadWrite)
DATA_COMMAND("asking", 1, kTopology, kNoKeys, kNone, kReaders, kFast, kWhole, "cluster",
  "", "Has no effect, since no slot is ever half moved.", Asking)
DATA_COMMAND("cluster", -2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "subcommand", "Describes the cluster.")
DATA_COMMAND("cluster|slots", 2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Lists the ranges of slots, each with its primary.", ClusterSlots)
DATA_COMMAND("cluster|shards", 2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Lists the servers, each with its slots.", ClusterShards)
DATA_COMMAND("cluster|nodes", 2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Lists the servers, a line each.", ClusterNodes)
DATA_COMMAND("cluster|info", 2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Tells the cluster's state.", ClusterInfo)
DATA_COMMAND("cluster|myid", 2, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Returns this server's node id.", ClusterMyId)
DATA_COMMAND("cluster|keyslot", 3, kTopology, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "key", "Returns a key's slot.", ClusterKeySlot)
DATA_COMMAND("cluster|countkeysinslot", 3, kSweep, kNoKeys, kScan,
  kReaders, kSlow, kWhole, "cluster",
  "slot", "Counts this server's keys in a slot.", StartCountKeysInSlot)
SESSION_COMMAND("cluster|proxy", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "cluster-id",
  "For masters: checks the cluster. A request then fails rather than wait for a failure, and so "
  "does all that follows on its slot.", ClusterProxy)
SESSION_COMMAND("cluster|resume", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "slot", "For masters: lets requests run again on a slot that has refused one.", ClusterResume)
SESSION_COMMAND("cluster|resp", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "2|3", "For masters: chooses the protocol of the replies that follow.", ClusterResp)
SESSION_COMMAND("cluster|db", 3, kControl, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "database", "For masters: as SELECT, but at once in a transaction too.", ClusterDb)
DATA_COMMAND("cluster|await", 7, kTopology, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id since-us database key condition",
  "For masters: lists a blocked client for a key. What becomes of it is pushed.", ClusterAwait)
SESSION_COMMAND("cluster|unawait", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id", "For masters: takes such a client off the list.", ClusterUnawait)
SESSION_COMMAND("cluster|client", 4, kLocal, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "address name", "For masters: names the client of the requests that follow.", ClusterClient)
SESSION_COMMAND("cluster|turn", 2, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "", "For masters: the next request is that of a client whose turn has come.", ClusterTurn)
SESSION_COMMAND("cluster|step", 4, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "waited-ms patience-ms",
  "For masters: gives the age and the time limit of the requests that follow.", ClusterStep)
DATA_COMMAND("cluster|watch", -4, kKeys, kAfterId, kRead, kPeers, kSlow, kWhole, "cluster",
  "id key [key ...]", "For masters: watches keys of one slot for a client.")
SESSION_COMMAND("cluster|watched", -4, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id database key [database key ...]",
  "For masters: makes the next EXEC check such a watch.", ClusterWatched)
SESSION_COMMAND("cluster|unwatch", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id", "For masters: ends such a watch.", ClusterUnwatch)
DATA_COMMAND("cluster|partition", -4, kSweep, kNoKeys, kScan | kErase,
  kPeers, kSlow, kWhole, "cluster",
  "slot command [arg ...]",
  "For masters: runs a command such as SCAN on the partition that holds a slot.", StartOnPartition)
SESSION_COMMAND("cluster|script", -2, kControl, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "[script ...]",
  "For masters: keeps scripts for this connection, or drops them all.", ClusterScript)
SESSION_COMMAND("cluster|caller", 3, kControl, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "read|write", "For masters: the next script has only this role.", ClusterCaller)
SESSION_COMMAND("cluster|kill", 2, kLocal, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "", "For servers: stops this server's scripts, and counts them.", ClusterKill)
DATA_COMMAND("cluster|listen", 7, kTopology, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "server kind name count NEW|OLD",
  "For servers: has messages pushed, or with 0 no more.", ClusterListen)
DATA_COMMAND("cluster|listening", 3, kTopology, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "version",
  "For servers: every server of this map has the caller's subscriptions.", ClusterListening)
DATA_COMMAND("cluster|setting", 4, kTopology, kNoKeys, kNone,
  kPeers, kSlow, kWhole, "cluster",
  "name value",
  "For servers: asks the master for this setting, unless it is in force.", ClusterSetting)
SESSION_COMMAND("cluster|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Lists the subcommands.", Help)

// clang-format on
#undef SESSION_COMMAND
#undef DATA_COMMAND
