// Reads a stream. Later versions of the format have added what is in brackets.
//
//   stream     count node...  length  last_id  [first_id max_deleted_id entries_added]
//              count group...  [producers]
//   node       id:string  listpack: live deleted count field... 0  entry...
//   entry      flags  ms sequence (from the node's id)  (value... | count (field value)...)  size
//   group      name  last_id  [entries_read]  count pending...  count consumer...  [count id...]
//   pending    id  delivered_at:i64  deliveries
//   consumer   name  seen_at:i64  [active_at:i64]  count id...
#pragma once

#include "common/rdb/format.h"
#include "common/rdb/input.h"
#include "common/rdb/part_cutter.h"

namespace thermos::rdb {

// A pending entry that Redis 8's XNACK has left without an owner goes to the consumer "".
void ReadStream(Input& input, Type type, PartCutter& parts);

}  // namespace thermos::rdb
