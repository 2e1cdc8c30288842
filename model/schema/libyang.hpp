#pragma once

// What the few files that use libyang share. Nothing else includes this header.

#include <libyang/libyang.h>
extern "C" {
#include <libyang/plugins_exts.h>
#include <libyang/plugins_types.h>
}

#include <span>

#include "model/schema/value.hpp"

namespace backplane::model {

class Schema;
struct SchemaNode;

/// The items of one of libyang's sized arrays.
template <class T>
std::span<T> items(T* array) {
    return {array, array != nullptr ? static_cast<std::size_t>(LY_ARRAY_COUNT(array)) : 0};
}

inline std::string_view orEmpty(const char* text) { return text != nullptr ? text : ""; }

[[nodiscard]] ValueKind kindOf(const lysc_type& type);

/// Gives a type of RFC 9911 what libyang's plug-ins, made for RFC 6991, lack.
void completePlugin(const Schema& schema, const lysc_type& type);

/// Fills `root` with the schema nodes of every implemented module.
void mirrorNodes(const Schema& schema, SchemaNode& root);

}  // namespace backplane::model
