#pragma once

// Yuma's headers, and what C++ needs to use them.

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

// The functions that these declare and this library defines are for SIL code to call.
#pragma GCC visibility push(default)
extern "C" {
// clang-format off
#include <procdefs.h>
#include <agt.h>
#include <agt_cb.h>
#include <agt_cli.h>
#include <agt_commit_complete.h>
#include <agt_nmda.h>
#include <agt_not.h>
#include <agt_not_queue_notification_cb.h>
#include <agt_rpc.h>
#include <agt_timer.h>
#include <agt_util.h>
#include <ncx.h>
#include <ncx_feature.h>
#include <ncxmod.h>
#include <obj.h>
#include <val_util.h>
#include <xml_rd.h>
#include <xml_val.h>
#include <yang.h>
// clang-format on
}
#pragma GCC visibility pop

namespace backplane::yuma {

[[nodiscard]] inline std::string textOf(const xmlChar* text) {
    return text != nullptr ? reinterpret_cast<const char*>(text) : "";
}
[[nodiscard]] inline const xmlChar* chars(const char* text) {
    return reinterpret_cast<const xmlChar*>(text);
}
[[nodiscard]] inline const xmlChar* chars(const std::string& text) { return chars(text.c_str()); }

template <auto Free>
struct Freer {
    void operator()(auto* item) const { Free(item); }
};
using Value = std::unique_ptr<val_value_t, Freer<val_free_value>>;

/// The entries of one of Yuma's queues, as they are now.
template <class T>
[[nodiscard]] std::vector<T*> entriesOf(const dlq_hdr_t& queue) {
    std::vector<T*> entries;
    for (void* at = dlq_firstEntry(&queue); at != nullptr; at = dlq_nextEntry(at))
        entries.push_back(static_cast<T*>(at));
    return entries;
}

[[nodiscard]] inline bool isAny(const obj_template_t* object) {
    return object->objtype == OBJ_TYP_ANYXML || object->objtype == OBJ_TYP_ANYDATA;
}
[[nodiscard]] inline bool isTerminal(const obj_template_t* object) {
    return obj_is_leafy(object) != 0 || isAny(object);
}

/// The parent in data, which a top-level node lacks.
[[nodiscard]] inline obj_template_t* parentOf(obj_template_t* object) {
    auto* parent = obj_get_real_parent(object);
    return parent != nullptr && obj_is_root(parent) == 0 ? parent : nullptr;
}

/// The top-level node at or above the object, as module:name.
[[nodiscard]] inline std::string topOf(obj_template_t* object) {
    return parentOf(object) != nullptr
               ? topOf(parentOf(object))
               : textOf(obj_get_mod_name(object)) + ":" + textOf(obj_get_name(object));
}

[[nodiscard]] inline std::vector<val_value_t*> childrenOf(const val_value_t& value) {
    return typ_has_children(value.btyp) != 0 ? entriesOf<val_value_t>(value.v.childQ)
                                             : std::vector<val_value_t*>();
}

}  // namespace backplane::yuma
