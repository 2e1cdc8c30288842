#pragma once

// The layout of an index. It is a sequence of fields, each with its length in four bytes in front.
//
//   index:  modules, nodes
//   module: name, revision, namespace, prefix, flags, text (its identities, or all if it is kept)
//   node:   flags, module's number, name, statement, type, nodes

#include <cstdint>
#include <cstring>
#include <string>

#include "base/error.hpp"

namespace backplane::model::excerpt {

// The flags are letters.
constexpr char implementedFlag = 'i';
constexpr char keptFlag = 'v';  ///< A module that stays as it is.
constexpr char keyFlag = 'k';
constexpr char wholeFlag = 'w';  ///< With all below it, if it is there at all.
constexpr char alwaysFlag = 'a';
constexpr char needsRealFlag = 'r';

/// The prefix by which a module's text refers to the module with that number.
constexpr std::string_view importMark = "excerpt-";

inline void appendField(std::string& out, std::string_view bytes) {
    const auto size = std::uint32_t(bytes.size());
    out.append(reinterpret_cast<const char*>(&size), sizeof size).append(bytes);
}

inline std::string_view takeField(std::string_view& rest) {
    std::uint32_t size = 0;
    if (rest.size() >= sizeof size) std::memcpy(&size, rest.data(), sizeof size);
    if (rest.size() < sizeof size + size)
        throw base::Error(ErrorTag::OperationFailed, "the index is cut off");
    const auto field = rest.substr(sizeof size, size);
    rest.remove_prefix(sizeof size + size);
    return field;
}

}  // namespace backplane::model::excerpt
