#include "client/kvctl/collections/part_builder.h"

#include "common/base/parts.h"

namespace thermos::kvctl {

v1::Elements& PartBuilder::PartFor(size_t strings, size_t bytes) {
  bytes += strings * kPartBytesPerString;
  if (part_bytes_ > 0 && part_bytes_ + bytes > kFullPartBytes) EndPart(/*has_more=*/true);
  part_bytes_ += bytes;
  return part_;
}

void PartBuilder::Finish() {
  if (part_bytes_ > 0 || header_.elements.type() == v1::Elements::STREAM)
    EndPart(/*has_more=*/false);
}

void PartBuilder::EndPart(bool has_more) {
  Record& record = records_.emplace_back(header_);
  record.elements = std::exchange(part_, {});
  record.elements.MergeFrom(header_.elements);
  record.elements.set_continues(parts_++ > 0);
  record.elements.set_has_more(has_more);
  if (record.is_part()) record.part = parts_;
  part_bytes_ = 0;
}

}  // namespace thermos::kvctl
