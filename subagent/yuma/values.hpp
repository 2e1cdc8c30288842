#pragma once

// Between the SDK's data and Yuma's values.

#include <functional>
#include <set>

#include "backplane/data.hpp"
#include "subagent/yuma/yuma.hpp"

namespace backplane::yuma {

/// The object of a child, or of a top-level node below the root's. Null if Yuma has none.
[[nodiscard]] obj_template_t* objectOf(obj_template_t* parent, const std::string& module,
                                       const std::string& name);
[[nodiscard]] Value emptyValue(obj_template_t* object);
/// A copy of the node and all below it. Throws an Error if Yuma does not take a value.
[[nodiscard]] Value valueOf(const sil::Data& data, obj_template_t* object);

/// As RFC 7951 writes a leaf's value, but that every number is text.
[[nodiscard]] std::string leafText(const val_value_t& leaf);
/// The keys of a list's entry, or the value of a leaf-list's.
[[nodiscard]] std::vector<std::string> keysOf(const val_value_t& entry);
/// With module names. Empty for a value that is not in a datastore's tree.
[[nodiscard]] std::string pathOf(const val_value_t& value);

/// Turns values into JSON, and calls each virtual node on the way once.
class Exporter {
public:
    using Filter = std::function<bool(const val_value_t&)>;

    explicit Exporter(ses_cb_t* session) : session_(session) {}

    /// The node itself, or what its callbacks give. Null if they give nothing.
    [[nodiscard]] val_value_t* real(val_value_t& value);
    /// The object of its children, or its value. Null for nothing.
    [[nodiscard]] sil::Json json(val_value_t& value, const Filter& takes = {});
    void addMember(sil::Json& object, val_value_t& value, const Filter& takes = {});

private:
    ses_cb_t* session_;
    std::set<const val_value_t*> called_;
};

}  // namespace backplane::yuma
