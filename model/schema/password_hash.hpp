#pragma once

// RFC 7317 section 3.2: a crypt-hash that starts with $0$ is clear text, which is hashed on
// arrival.

#include "model/schema/schema.hpp"

namespace backplane::model {

[[nodiscard]] inline bool isClearText(const SchemaNode& leaf, std::string_view value) {
    return leaf.isHashed && value.starts_with("$0$");
}

[[nodiscard]] bool isHashOf(std::string_view hash, std::string_view clearText);
/// The strongest hash that the leaf takes, with a new salt. If `stored` is a hash of the same
/// password it is returned, so that giving a password again changes nothing. Throws an Error.
[[nodiscard]] std::string hashPassword(const SchemaNode& leaf, std::string_view clearText,
                                       std::string_view stored = {});

}  // namespace backplane::model
