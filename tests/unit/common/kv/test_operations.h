// Operations in few words.
#pragma once

#include <string>
#include <vector>

#include "thermos/v1/kv.pb.h"

namespace thermos::op {

inline v1::Operation Get(const std::string& key, bool allow_backup = false) {
  v1::Operation operation;
  operation.mutable_get()->set_key(key);
  operation.mutable_get()->set_allow_backup(allow_backup);
  return operation;
}

inline v1::Operation Put(const std::string& key, const std::string& value) {
  v1::Operation operation;
  operation.mutable_put()->set_key(key);
  operation.mutable_put()->set_value(value);
  return operation;
}

inline v1::BatchRequest Batch(const std::vector<v1::Operation>& operations) {
  v1::BatchRequest batch;
  batch.mutable_operations()->Add(operations.begin(), operations.end());
  return batch;
}

}  // namespace thermos::op
