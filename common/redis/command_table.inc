// Every command has one row here. It decides how a request is checked, queued, routed, split and
// run, and what COMMAND and HELP say about it. Subcommands follow their command.
//
//   name, arity, scope, keys, access, role, speed, merge, group, syntax, summary, handler...
//
// Command describes the columns. The handler of a SESSION_COMMAND is in session_commands.cc, and
// both servers run it. That of a DATA_COMMAND is in cacheserver/commands, and a master forwards the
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
DATA_COMMAND("append", 3, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates | kExtends,
  kWriters, kFast, kWhole, "string",
  "key value", "Adds bytes to the end of a value.", Append)
DATA_COMMAND("strlen", 2, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "string",
  "key", "Returns the length of a value.", StrLen)
DATA_COMMAND("getrange", 4, kKeys, kOneKey, kRead | kReturnsValues,
  kReaders, kSlow, kWhole, "string",
  "key start end", "Returns part of a value.", GetRange)
DATA_COMMAND("setrange", 4, kKeys, kOneKey, kRead | kWrite | kGrow | kExtends,
  kWriters, kSlow, kWhole, "string",
  "key offset value", "Overwrites part of a value.", SetRange, PlanSetRange)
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
DATA_COMMAND("lcs", -3, kKeys, kTwoKeys, kRead | kBuffered, kReaders, kSlow, kWhole, "string",
  "key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]",
  "Finds the longest common subsequence of two values.", Lcs)

DATA_COMMAND("getbit", 3, kKeys, kOneKey, kRead, kReaders, kFast, kWhole, "bitmap",
  "key offset", "Returns one bit of a value.", GetBit)
DATA_COMMAND("setbit", 4, kKeys, kOneKey, kRead | kWrite | kGrow | kExtends,
  kWriters, kSlow, kWhole, "bitmap",
  "key offset bit", "Sets one bit of a value, and returns the old one.", SetBit, PlanSetBit)
DATA_COMMAND("bitcount", -2, kKeys, kOneKey, kRead | kBuffered, kReaders, kSlow, kWhole, "bitmap",
  "key [start end [BYTE|BIT]]", "Counts the bits that are set.", BitCount)
DATA_COMMAND("bitpos", -3, kKeys, kOneKey, kRead | kBuffered, kReaders, kSlow, kWhole, "bitmap",
  "key bit [start [end [BYTE|BIT]]]", "Finds the first bit that has a value.", BitPos)
DATA_COMMAND("bitop", -4, kKeys, kAfterOperation,
  kRead | kWrite | kGrow | kErase | kAccumulates | kBuffered, kWriters, kSlow, kWhole, "bitmap",
  "AND|OR|XOR|NOT destination key [key ...]", "Combines values bit by bit.", BitOp)
DATA_COMMAND("bitfield", -2, kKeys, kOneKey, kRead | kWrite | kGrow | kAccumulates | kBuffered,
  kWriters, kSlow, kWhole, "bitmap",
  "key [GET type offset|SET type offset value|INCRBY type offset amount|OVERFLOW WRAP|SAT|FAIL ...]",
  "Reads and changes integers at any bits of a value.", BitField)
DATA_COMMAND("bitfield_ro", -2, kKeys, kOneKey, kRead | kBuffered, kReaders, kFast, kWhole, "bitmap",
  "key [GET type offset ...]", "Reads integers at any bits of a value.", BitField)

DATA_COMMAND("pfadd", -2, kKeys, kOneKey, kRead | kWrite | kGrow | kBuffered,
  kWriters, kFast, kWhole, "hyperloglog",
  "key [element ...]", "Adds elements to a HyperLogLog.", PfAdd)
DATA_COMMAND("pfcount", -2, kKeys, kAllKeys, kRead | kBuffered,
  kReaders, kSlow, kWhole, "hyperloglog",
  "key [key ...]", "Estimates the distinct elements of HyperLogLogs together.", PfCount)
DATA_COMMAND("pfmerge", -2, kKeys, kAllKeys, kRead | kWrite | kGrow | kBuffered,
  kWriters, kSlow, kWhole, "hyperloglog",
  "destination [source ...]", "Adds the elements of HyperLogLogs to another.", PfMerge)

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
DATA_COMMAND("rename", 3, kKeys, kTwoKeys, kRead | kWrite | kRewrites | kErase | kRenames,
  kWriters, kSlow, kWhole, "generic",
  "key newkey", "Gives a key another name.", Rename, PlanRename)
DATA_COMMAND("renamenx", 3, kKeys, kTwoKeys, kRead | kWrite | kRewrites | kErase | kRenames,
  kWriters, kFast, kWhole, "generic",
  "key newkey", "Gives a key another name if that is free.", RenameNx, PlanRename)
DATA_COMMAND("copy", -3, kKeys, kTwoKeys, kRead | kWrite | kGrow | kExtends,
  kWriters, kSlow, kWhole, "generic",
  "source destination [DB 0] [REPLACE]", "Copies a value and its expiry.", Copy)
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
  "", "Counts the keys.", StartDbSize, DbSize)
DATA_COMMAND("flushdb", -1, kSweep, kNoKeys, kScan | kErase, kAdmins, kSlow, kAllOk, "server",
  "[ASYNC|SYNC]", "Removes all keys.", StartFlush, Flush)
DATA_COMMAND("flushall", -1, kSweep, kNoKeys, kScan | kErase, kAdmins, kSlow, kAllOk, "server",
  "[ASYNC|SYNC]", "Removes all keys, as FLUSHDB does.", StartFlush, Flush)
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
  "subcommand", "Reads settings.", nullptr)
SESSION_COMMAND("config|get", -3, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "pattern [pattern ...]", "Returns settings under Redis's names.", ConfigGet)
SESSION_COMMAND("config|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "server",
  "", "Lists the subcommands.", Help)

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
  "0", "Chooses the only database.", Select)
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
SESSION_COMMAND("cluster|step", 4, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "waited-ms patience-ms",
  "For masters: gives the age and the time limit of the requests that follow.", ClusterStep)
DATA_COMMAND("cluster|watch", -4, kKeys, kAfterId, kRead, kPeers, kSlow, kWhole, "cluster",
  "id key [key ...]", "For masters: watches keys of one slot for a client.")
SESSION_COMMAND("cluster|watched", -4, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id key [key ...]", "For masters: makes the next EXEC check such a watch.", ClusterWatched)
SESSION_COMMAND("cluster|unwatch", 3, kLocal, kNoKeys, kNone, kPeers, kSlow, kWhole, "cluster",
  "id", "For masters: ends such a watch.", ClusterUnwatch)
DATA_COMMAND("cluster|partition", -4, kSweep, kNoKeys, kScan | kErase,
  kPeers, kSlow, kWhole, "cluster",
  "slot command [arg ...]",
  "For masters: runs a command such as SCAN on the partition that holds a slot.", StartOnPartition)
SESSION_COMMAND("cluster|help", 2, kLocal, kNoKeys, kNone, kReaders, kSlow, kWhole, "cluster",
  "", "Lists the subcommands.", Help)

// clang-format on
#undef SESSION_COMMAND
#undef DATA_COMMAND
