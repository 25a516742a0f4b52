// Short ways to write the operations of the API.
#pragma once

#include <string>

#include "common/base/clock.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

inline v1::Operation GetOf(const std::string& key, bool allow_backup = false) {
  v1::Operation operation;
  operation.mutable_get()->set_key(key);
  operation.mutable_get()->set_allow_backup(allow_backup);
  return operation;
}

inline v1::Operation PutOf(const std::string& key, const std::string& value, Duration ttl = {}) {
  v1::Operation operation;
  operation.mutable_put()->set_key(key);
  operation.mutable_put()->set_value(value);
  operation.mutable_put()->set_ttl_ms(ttl / std::chrono::milliseconds(1));
  return operation;
}

inline v1::Operation DeleteOf(const std::string& key) {
  v1::Operation operation;
  operation.mutable_delete_()->set_key(key);
  return operation;
}

inline v1::Operation IncrementOf(const std::string& key) {
  v1::Operation operation;
  operation.mutable_increment()->set_key(key);
  operation.mutable_increment()->set_delta(1);
  return operation;
}

inline v1::Operation ExpireOf(const std::string& key, Duration ttl) {
  v1::Operation operation;
  operation.mutable_expire()->set_key(key);
  operation.mutable_expire()->set_ttl_ms(ttl / std::chrono::milliseconds(1));
  return operation;
}

inline v1::Operation PinOf(const std::string& key, bool unpin = false) {
  v1::Operation operation;
  operation.mutable_pin()->set_key(key);
  operation.mutable_pin()->set_unpin(unpin);
  return operation;
}

inline v1::BatchRequest BatchOf(const v1::Operation& operation) {
  v1::BatchRequest batch;
  *batch.add_operations() = operation;
  return batch;
}

}  // namespace thermos
