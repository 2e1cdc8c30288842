#pragma once

// What the few files that use libyang share. Nothing else includes this header.

#include <libyang/libyang.h>
extern "C" {
#include <libyang/plugins_exts.h>
#include <libyang/plugins_types.h>
}

#include <array>
#include <span>

#include "model/schema/value.hpp"

namespace backplane::model {

/// The items of one of libyang's sized arrays.
template <class T>
std::span<T> items(T* array) {
    return {array, array != nullptr ? static_cast<std::size_t>(LY_ARRAY_COUNT(array)) : 0};
}

inline std::string_view orEmpty(const char* text) { return text != nullptr ? text : ""; }

template <class T, class From>
const T& as(const From* node) {
    return *reinterpret_cast<const T*>(node);
}

/// Looks through a leafref.
inline const lysc_type& realType(const lysc_type& type) {
    return type.basetype == LY_TYPE_LEAFREF ? *as<lysc_type_leafref>(&type).realtype : type;
}

inline std::string_view builtInName(const lysc_type& type) {
    constexpr std::array typeNames{"unknown",     "binary",
                                   "uint8",       "uint16",
                                   "uint32",      "uint64",
                                   "string",      "bits",
                                   "boolean",     "decimal64",
                                   "empty",       "enumeration",
                                   "identityref", "instance-identifier",
                                   "leafref",     "union",
                                   "int8",        "int16",
                                   "int32",       "int64"};
    return typeNames.at(type.basetype);
}

[[nodiscard]] ValueKind kindOf(const lysc_type& type);

}  // namespace backplane::model
