// A hash, list, set, sorted set or stream, as one command reads and changes it.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/types/tree.h"

namespace thermos {

// The name that the TYPE command gives.
std::string_view NameOf(ObjectType type);
// The reverse, ignoring case. Returns nothing for a name that no key's type has.
std::optional<ObjectType> TypeNamed(std::string_view name);

// A hash keeps its fields and values in its tree, a set its members as keys, and a list its
// elements as values. A missing key is an empty collection.
//
// Pages change in the buffer at once, and the key when it is saved. So until then no other
// Collection may be open on the key, unless this one replaces it.
class Collection {
 public:
  enum class Mode {
    kOpen,
    kReplace  // It starts empty and without an expiry, whatever the key holds.
  };

  Collection(Buffer& buffer, Key key, ObjectType type, Mode mode = Mode::kOpen)
      : Collection(buffer, key, type, mode == Mode::kOpen ? buffer.Find(key) : std::nullopt,
                   mode == Mode::kReplace) {}
  // For reading an object that has been found by other means.
  Collection(Buffer& buffer, const Object& object)
      : Collection(buffer, object.id(), object.type, object, false) {}

  // Whether the key holds another type. The collection is then empty, and must not be changed.
  bool is_of_other_type() const { return is_of_other_type_; }
  bool exists() const { return exists_; }
  Tree& tree() { return first_; }
  const Tree& tree() const { return first_; }
  size_t size() const { return first_.size(); }
  size_t pages() const { return pages_.totals().pages; }
  void set_expiry(UnixMillis expires_at);

  // Stores the key if the collection has changed. If the collection has become empty, erases the
  // key.
  void Save() { Save({}, false); }
  // Erases the key, in place of Save. It costs the same however many elements there are.
  void Erase() { buffer().Erase(key_); }

  Buffer& buffer() const { return pages_.buffer(); }

 protected:
  Tree& second_tree() { return second_; }
  const Tree& second_tree() const { return second_; }
  std::string_view stored_trailer() const { return stored_.trailer; }
  // With a trailer, the key stays when it is empty.
  void Save(std::string_view trailer, bool trailer_changed);

 private:
  Collection(Buffer& buffer, Key key, ObjectType type, const std::optional<Object>& object,
             bool replaces);

  const Key key_;
  const ObjectType type_;
  const bool exists_;
  const bool is_of_other_type_;
  bool changed_;  // Apart from its trees.
  UnixMillis expires_at_;
  const CollectionLayout stored_;
  PageSet pages_;
  Tree first_;
  Tree second_;
};

}  // namespace thermos
